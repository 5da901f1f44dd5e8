// Draws each scene that page.py wrote. Names reach the page only through fillText.
"use strict";

const MISSING_LEVEL = 65535, MOST_LINES = 150;
const DATA = "#7fa6cc", INK = "#10263f", CHANGE = "#e8710a", FAINT = "#55606b", RULE = "#ddd";
// In pixels.
const LANE = 76, LANE_MARGIN = 8, CAPTION = 24, HEAT_ROW = 11, MODE_ROW = 22, AXIS = 42, GAP = 6;
const DASHES = { step: [], gradual: [7, 4], spread: [2, 3] };
const DATE_STEPS = [1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 10800, 21600, 43200, 86400];

const bytesOf = (packed) => Uint8Array.from(atob(packed), (char) => char.charCodeAt(0)).buffer;
const levelsOf = (packed) =>
  Float32Array.from(new Uint16Array(bytesOf(packed)), (level) =>
    level === MISSING_LEVEL ? NaN : level / (MISSING_LEVEL - 1));

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function tickStep(least, clock) {
  if (clock === "sample") return Math.max(1, roundStep(least));
  if (clock === "seconds" || least < 1) return roundStep(least);
  return DATE_STEPS.find((step) => step >= least) ?? 86400 * roundStep(least / 86400);
}

function tickLabel(position, step, clock) {
  if (clock !== "date") return (position + 0).toLocaleString("en", { maximumFractionDigits: 9 });
  const date = new Date(Math.round(position * 1000)).toISOString().replace("T", " ");
  if (step >= 86400) return date.slice(0, 10);
  return step >= 3600 ? date.slice(5, 16) : date.slice(11, step < 1 ? 23 : 19);
}

class Chart {
  constructor(section, scene) {
    this.scene = scene;
    this.edges = new Float64Array(bytesOf(scene.edges));
    this.lanes = scene.lanes.map((lane) => ({
      ...lane,
      low: levelsOf(lane.low),
      high: levelsOf(lane.high ?? lane.low),
      curves: lane.curves.map((curve) => curve.map(levelsOf)),
    }));
    this.heatRows = scene.heat?.rows.map(levelsOf) ?? [];
    this.heatTop = LANE * this.lanes.length + CAPTION;
    this.modeTop = this.heatTop + (scene.heat ? HEAT_ROW * this.heatRows.length : -CAPTION);
    this.bottom = this.modeTop + (scene.modes.length ? MODE_ROW : 0);
    this.canvas = section.querySelector("canvas");
    this.pen = this.canvas.getContext("2d");
    this.readout = section.querySelector("output");
    this.listen(section);
    this.zoom(Infinity);
  }

  listen(section) {
    for (const button of section.querySelectorAll("button")) {
      button.onclick = () => this.zoom(Number(button.dataset.zoom));
    }
    section.querySelectorAll("tbody tr").forEach((row, number) => {
      row.onclick = () => this.showChange(number);
      row.onkeydown = (event) => event.key === "Enter" && this.showChange(number);
    });
    let dragStart = null;
    this.canvas.onpointerdown = (event) => {
      dragStart = event.offsetX;
      this.canvas.setPointerCapture(event.pointerId);
    };
    this.canvas.onpointermove = (event) => {
      if (dragStart === null) return;
      this.draw();
      this.box("#10263f22", dragStart, 0, event.offsetX - dragStart, this.bottom);
    };
    this.canvas.onpointerup = (event) => {
      if (dragStart === null || Math.abs(event.offsetX - dragStart) < 4) return;
      const ends = [this.positionAt(dragStart), this.positionAt(event.offsetX)];
      this.show(Math.min(...ends), Math.max(...ends));
    };
    this.canvas.onlostpointercapture = () => {
      dragStart = null;
      this.draw();
    };
    this.canvas.ondblclick = () => this.zoom(Infinity);
    addEventListener("resize", () => this.draw());
  }

  zoom(factor) {
    if (factor === Infinity) return this.show(this.edges[0], this.edges.at(-1));
    const middle = (this.from + this.to) / 2, reach = (factor * (this.to - this.from)) / 2;
    this.show(middle - reach, middle + reach);
  }

  showChange(number) {
    const [low, middle, high] = this.scene.marks[number];
    const reach = Math.max(5 * (high - low), 50 * this.binWidth());
    this.show(middle - reach, middle + reach);
    this.canvas.scrollIntoView({ block: "nearest" });
  }

  binWidth() {
    return (this.edges.at(-1) - this.edges[0]) / (this.edges.length - 1);
  }

  show(from, to) {
    const first = this.edges[0], last = this.edges.at(-1);
    const span = Math.min(Math.max(to - from, 8 * this.binWidth()), last - first);
    this.from = Math.max(first, Math.min((from + to - span) / 2, last - span));
    this.to = this.from + span;
    const ends = [this.from, this.to].map((end) => {
      if (this.scene.clock === "date") return new Date(end * 1000).toISOString();
      const step = this.scene.clock === "sample" ? 1 : roundStep(span / 1e4);
      return tickLabel(Math.round(end / step) * step, step, this.scene.clock);
    });
    this.readout.textContent = `${this.scene.axisTitle} ${ends.join(" to ")}`;
    this.draw();
  }

  x(position) {
    return this.left + ((position - this.from) / (this.to - this.from)) * (this.right - this.left);
  }

  positionAt(x) {
    return this.from + ((x - this.left) / (this.right - this.left)) * (this.to - this.from);
  }

  box(colour, x, y, width, height) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  span(segment) {
    return [segment, segment + 1].map((at) => this.x(this.scene.borders[at]));
  }

  stroke(strokeStyle, lineWidth, dashes = []) {
    Object.assign(this.pen, { strokeStyle, lineWidth, lineJoin: "bevel" }).setLineDash(dashes);
    this.pen.stroke();
  }

  text(words, x, y, textAlign, pixels, fillStyle = INK) {
    Object.assign(this.pen, { textAlign, fillStyle, font: `${pixels}px sans-serif` });
    this.pen.fillText(words, x, y);
  }

  draw() {
    const { canvas, pen, lanes, scene } = this;
    canvas.style.height = `${this.bottom + AXIS}px`;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { textBaseline: "middle", font: "12px sans-serif" });
    const widest = (texts) => Math.max(32, ...texts.map((text) => pen.measureText(text).width));
    this.left = 2 * GAP + widest([...lanes.map((lane) => lane.label), ...(scene.heat?.labels ?? [])]);
    this.right = canvas.clientWidth - 2 * GAP - widest(lanes.flatMap((lane) => lane.limits));
    this.drawLabels();
    pen.save();
    pen.beginPath();
    pen.rect(this.left, 0, this.right - this.left, this.bottom);
    pen.clip();
    scene.modes.forEach((mode, segment) => this.drawMode(mode, segment));
    lanes.forEach((lane, row) => this.drawLane(lane, row));
    this.heatRows.forEach((levels, row) => this.drawHeatRow(levels, row));
    this.drawChanges();
    pen.restore();
    if (!scene.heat) return;
    this.box("white", this.left, this.heatTop - CAPTION + 1, this.right - this.left, CAPTION - 1);
    this.text(scene.heat.caption, this.left, this.heatTop - CAPTION / 2, "left", 12, FAINT);
  }

  drawLabels() {
    const { left, right, bottom, scene } = this;
    this.lanes.forEach((lane, row) => {
      this.text(lane.label, left - GAP, LANE * (row + 0.5), "right", 12);
      this.text(lane.limits[1], right + GAP, LANE * row + LANE_MARGIN, "left", 10, FAINT);
      this.text(lane.limits[0], right + GAP, LANE * (row + 1) - LANE_MARGIN, "left", 10, FAINT);
      this.box(RULE, left, LANE * (row + 1), right - left, 1);
    });
    scene.heat?.labels.forEach((label, row) =>
      this.text(label, left - GAP, this.heatTop + HEAT_ROW * (row + 0.5), "right", 9));
    if (scene.modes.length) this.text("mode", left - GAP, bottom - MODE_ROW / 2, "right", 12);
    const step = tickStep(((this.to - this.from) * 110) / Math.max(right - left, 110), scene.clock);
    for (let tick = Math.ceil(this.from / step); tick * step <= this.to; tick++) {
      const x = this.x(tick * step);
      this.box(FAINT, x, bottom, 1, 4);
      this.text(tickLabel(tick * step, step, scene.clock), x, bottom + 14, "center", 12);
    }
    this.text(scene.axisTitle, (left + right) / 2, bottom + 33, "center", 12, FAINT);
  }

  drawLane(lane, row) {
    const { pen, edges } = this;
    const y = (level) => LANE * (row + 1) - LANE_MARGIN - (LANE - 2 * LANE_MARGIN) * level;
    pen.beginPath();
    let bin = Math.max(0, edges.findIndex((edge) => edge >= this.from) - 1), joined = false;
    for (let x = this.left; bin < lane.low.length && x <= this.right; ) {
      // One upright stroke stands for all the bins under a pixel.
      let low = Infinity, high = -Infinity;
      x = this.x(edges[bin]);
      for (; bin < lane.low.length && this.x(edges[bin]) < x + 0.5; bin++) {
        if (lane.low[bin] < low) low = lane.low[bin];
        if (lane.high[bin] > high) high = lane.high[bin];
      }
      if (low <= high) {
        pen[joined ? "lineTo" : "moveTo"](x, y(low));
        pen.lineTo(x, y(high));
      }
      joined = low <= high;
    }
    this.stroke(DATA, 1);
    pen.beginPath();
    lane.curves.forEach(([shares, levels], segment) => {
      const [start, end] = this.span(segment);
      shares.forEach((share, at) =>
        pen[at ? "lineTo" : "moveTo"](start + share * (end - start), y(levels[at])));
    });
    this.stroke(INK, 2);
  }

  drawMode(mode, segment) {
    const { modeColours } = this.scene, colour = modeColours[mode % modeColours.length];
    const [start, end] = this.span(segment).map((x) => Math.min(Math.max(x, this.left), this.right));
    this.box(`${colour}24`, start, LANE_MARGIN, end - start, LANE * this.lanes.length - LANE_MARGIN);
    this.box(`${colour}99`, start, this.modeTop, end - start, MODE_ROW);
    if (end - start > 16) this.text(mode, (start + end) / 2, this.bottom - MODE_ROW / 2, "center", 12);
  }

  drawHeatRow(levels, row) {
    const { edges } = this.scene.heat;
    levels.forEach((level, column) => {
      const [start, end] = [column, column + 1].map((at) => Math.round(this.x(edges[at])));
      const colour = `rgb(${level < 0.5 ? "33 102 172" : "178 24 43"} / ${Math.abs(2 * level - 1)})`;
      if (level >= 0) this.box(colour, start, this.heatTop + HEAT_ROW * row, end - start, HEAT_ROW);
    });
  }

  drawChanges() {
    const { pen, scene } = this;
    const shown = scene.marks
      .map((mark, number) => [...mark, scene.kinds[number]])
      .filter(([low, , high]) => high >= this.from && low <= this.to);
    // Hundreds of lines would hide the data behind them, so they shrink to ticks along the top.
    const reach = shown.length <= MOST_LINES ? this.bottom : LANE_MARGIN;
    const width = Math.min(1.5, Math.max(0.5, 60 / shown.length));
    for (const [low, middle, high, kind] of shown) {
      this.box(`${CHANGE}40`, this.x(low), 0, this.x(high) - this.x(low), reach);
      pen.beginPath();
      pen.moveTo(this.x(middle), 0);
      pen.lineTo(this.x(middle), reach);
      this.stroke(CHANGE, width, DASHES[kind]);
    }
  }
}

for (const data of document.querySelectorAll("section > script")) {
  new Chart(data.parentElement, JSON.parse(data.textContent));
}
