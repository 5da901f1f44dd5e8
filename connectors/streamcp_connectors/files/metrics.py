"""Which columns name each row's metric and hold its value."""

from streamcp.errors import InputError
from streamcp.intake import roles
from streamcp.intake.names import stream_name_among
from streamcp_connectors.files.columns import Column, find
from streamcp_connectors.files.settings import FileSettings
from streamcp_connectors.formats.settings import NO_FIELD
from streamcp_connectors.mixtures import groups


def find_long_columns(
    columns: list[Column], settings: FileSettings
) -> tuple[list[Column], list[Column]]:
    """The columns that name each row's metric and those that hold it, if the table has any."""
    metric, value = settings.metric_field, settings.value_field
    by_name = {one.name: one for one in columns}
    is_told = metric is not None or value is not None
    if metric == NO_FIELD or (not is_told and not by_name.keys().isdisjoint(settings.channels)):
        return [], []
    metric = metric and find(columns, metric, "--metric-field").name
    value = value and find(columns, value, "--value-field").name
    device = settings.stream_column or stream_name_among(by_name)
    if device not in (None, NO_FIELD):
        device = find(columns, device, "--stream-column").name
    texts = [one.name for one in columns if one.name == metric or _may_name_metrics(one)]
    texts = [name for name in texts if name != device]
    long = roles.find_long(list(by_name), texts, "named" if device else "none", metric, value)
    if long is None:
        if is_told:
            raise InputError("no column is known to name the metric; pass --metric-field")
        return [], []
    return [by_name[name] for name in long.metric], [by_name[name] for name in long.values]


def _may_name_metrics(column: Column) -> bool:
    """A row's own name or id never comes again."""
    if column.kind != "text" and not (roles.may_number_metrics(column.name) and column.is_whole()):
        return False
    return len(groups(column.sample)) < len(column.sample)
