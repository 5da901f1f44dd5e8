"""Strategies that damage good input, since random bytes alone never get past the first check."""

from hypothesis import strategies as st

_PIECES = [
    *(bytes([byte]) for byte in b'\0\xff\r\n\t ,;:.-"#[]{}09e'),
    *(b"9" * 400, b"1e308", b"-1e308", b"NaN", b"Infinity", b"null", b"\\ud800", "²٣".encode()),
]
_NAMES = "time ts t h values channels device payload name fields tags metrics bn bt n v x 1"

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(_NAMES.split()), inner, max_size=4)
    ),
    max_leaves=8,
)


@st.composite
def damaged(draw, originals):
    """One of `originals`, with a few stretches replaced."""
    data = draw(st.sampled_from(originals))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        end = start + draw(st.sampled_from([0, 1, 1, 3, 20, 10**6]))
        data = data[:start] + draw(st.sampled_from(_PIECES) | st.binary(max_size=3)) + data[end:]
    return data


@st.composite
def reshaped(draw, document):
    """A JSON document with one of its parts replaced."""
    if not document or not isinstance(document, dict | list | tuple) or not draw(st.integers(0, 5)):
        return draw(json_values)
    copy = dict(document) if isinstance(document, dict) else list(document)
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    copy[key] = draw(reshaped(copy[key]))
    return copy
