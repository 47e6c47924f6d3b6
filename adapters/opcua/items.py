"""The monitored items of one subscription: which values of a tag are sent, and in what order."""

from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemService

from adapters.opcua.values import Values
from twin.scenario.tags import Tag

_NO_FILTER = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.StatusValue)


class Items(MonitoredItemService):  # type: ignore[misc]
    """A dead band counts from the value last sent. asyncua's counts from the last step, and hides a drift."""

    def __init__(self, subscription: Any, space: Any, values: Values) -> None:
        super().__init__(subscription, space)
        self._values = values

    async def datachange_callback(self, handle: int, value: Any, error: Any = None) -> None:
        if (item := self._monitored_items.get(self._monitored_datachange.get(handle))) is None:
            return  # it was deleted while this step was going out
        tag = self._values.tag(item.read_value_id.NodeId)
        if error or tag is None or item.read_value_id.AttributeId != ua.AttributeIds.Value:
            await super().datachange_callback(handle, value, error)
        elif item.mode == ua.MonitoringMode.Disabled:
            item.mvalue.current_dvalue = None
        elif _is_news(value, item.mvalue.current_dvalue, item.filter, tag):
            item.mvalue.current_dvalue, number = value, item.monitored_item_id
            notification = ua.MonitoredItemNotification(item.client_handle, value)
            await self.isub.enqueue_datachange_event(number, notification, item.queue_size)
            queued = self.isub._triggered_datachanges
            if tag.name == "sim.step" and number in queued:  # last, also in a message of several steps
                queued[number] = queued.pop(number)


def _is_news(value: Any, sent: Any, asked: Any, tag: Tag) -> bool:
    if sent is None or value.StatusCode.value != sent.StatusCode.value:
        return True
    rule = asked if hasattr(asked, "DeadbandType") else _NO_FILTER
    if rule.Trigger == ua.DataChangeTrigger.Status:
        return False
    change = abs(value.Value.Value - sent.Value.Value) if value.StatusCode.is_good() else 0.0
    if rule.DeadbandType == ua.DeadbandType.Absolute:
        return bool(change > rule.DeadbandValue)
    if rule.DeadbandType == ua.DeadbandType.Percent:
        return bool(change > rule.DeadbandValue / 100 * (tag.high - tag.low))
    by_stamp = rule.Trigger == ua.DataChangeTrigger.StatusValueTimestamp
    return change > 0 or (by_stamp and value.SourceTimestamp != sent.SourceTimestamp)
