"""A station's description in SCL, edition 2.1, for the tools that configure its subscribers."""

from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from . import goose
from .station_file import StationFile

_MEANINGS = {"Ind1": "Armed", "Ind2": "Healthy", "OpEx": "Breaker failure", "Tr": "Trip"}
_BEHAVIOUR = {"Beh": "ENS"}
#: The data objects of each logical node, with their types.
_NODES = {
    "LLN0": _BEHAVIOUR,
    "LPHD": {"PhyNam": "DPL", "PhyHealth": "Health", "Proxy": "SPS"},
    "PTRC": _BEHAVIOUR | {"Tr": "ACT"},
    "GGIO": _BEHAVIOUR | {"Ind1": "SPS", "Ind2": "SPS"},
    "RBRF": _BEHAVIOUR | {"OpEx": "General"},
}
#: The common data class of each type, and its values.
_TYPES = {
    "ENS": ("ENS", ["stVal"]),
    "Health": ("ENS", ["stVal"]),
    "SPS": ("SPS", ["stVal"]),
    "ACT": ("ACT", ["general", "phsA", "phsB", "phsC"]),
    "General": ("ACT", ["general"]),
}
_ENUMS = {
    "ENS": ["on", "blocked", "test", "test/blocked", "off"],
    "Health": ["Ok", "Warning", "Alarm"],
}


def _add(parent: Element, tag: str, text: Any = None, /, **attributes: Any) -> Element:
    child = ElementTree.SubElement(parent, tag, {k: str(v) for k, v in attributes.items()})
    child.text = None if text is None else str(text)
    return child


def describe(file: StationFile) -> str:
    root = Element(
        "SCL", xmlns="http://www.iec.ch/61850/2003/SCL", version="2007", revision="B", release="4"
    )
    _add(root, "Header", id=file.goose.ied, toolID="Tieline")
    _add_addresses(_add(root, "Communication"), file)
    _add_device(_add(root, "IED", name=file.goose.ied, manufacturer="Tieline"), file)
    _add_types(_add(root, "DataTypeTemplates"))
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"


def _add_addresses(communication: Element, file: StationFile) -> None:
    table = file.goose
    network = _add(communication, "SubNetwork", name="ProcessBus", type="8-MMS")
    point = _add(network, "ConnectedAP", iedName=table.ied, apName="AP1")
    block = _add(point, "GSE", ldInst=goose.DEVICE, cbName=goose.BLOCK)
    address = _add(block, "Address")
    _add(address, "P", table.destination, type="MAC-Address")
    _add(address, "P", f"{table.appid:04X}", type="APPID")
    _add(address, "P", f"{table.vlan:03X}", type="VLAN-ID")
    _add(address, "P", goose.PRIORITY, type="VLAN-PRIORITY")
    _add(block, "MinTime", goose.FIRST_GAP_MS, unit="s", multiplier="m")
    _add(block, "MaxTime", goose.LAST_GAP_MS, unit="s", multiplier="m")


def _add_device(ied: Element, file: StationFile) -> None:
    _add(_add(ied, "Services"), "GOOSE", max=1)
    server = _add(_add(ied, "AccessPoint", name="AP1"), "Server")
    _add(server, "Authentication")
    device = _add(server, "LDevice", inst=goose.DEVICE)
    zero = _add(device, "LN0", lnClass="LLN0", inst="", lnType="Tieline_LLN0")
    data_set = _add(zero, "DataSet", name=goose.DATA_SET)
    for node, name, attribute in (*goose.MEMBERS, *((*one, "q") for one in goose.OBJECTS)):
        place = {"ldInst": goose.DEVICE, "lnClass": node, "lnInst": 1}
        _add(data_set, "FCDA", **place, doName=name, daName=attribute, fc="ST")
    control = {"name": goose.BLOCK, "datSet": goose.DATA_SET, "confRev": goose.REVISION}
    _add(zero, "GSEControl", **control, appID=file.goose.ied)
    for node in list(_NODES)[1:]:
        logical_node = _add(device, "LN", lnClass=node, inst=1, lnType=f"Tieline_{node}")
        for name in filter(_MEANINGS.__contains__, _NODES[node]):
            _add(logical_node, "DOI", name=name, desc=_MEANINGS[name])


def _add_types(templates: Element) -> None:
    for node, objects in _NODES.items():
        node_type = _add(templates, "LNodeType", id=f"Tieline_{node}", lnClass=node)
        for name, kind in objects.items():
            _add(node_type, "DO", name=name, type=f"Tieline_{kind}")
    plate = _add(templates, "DOType", id="Tieline_DPL", cdc="DPL")
    _add(_add(plate, "DA", name="vendor", bType="VisString255", fc="DC"), "Val", "Tieline")
    for kind, (data_class, values) in _TYPES.items():
        object_type = _add(templates, "DOType", id=f"Tieline_{kind}", cdc=data_class)
        enum = {"bType": "Enum", "type": f"Tieline_{kind}Kind"}
        basic = enum if kind in _ENUMS else {"bType": "BOOLEAN"}
        for name in values:
            _add(object_type, "DA", name=name, **basic, fc="ST", dchg="true")
        _add(object_type, "DA", name="q", bType="Quality", fc="ST", qchg="true")
        _add(object_type, "DA", name="t", bType="Timestamp", fc="ST")
    for kind, names in _ENUMS.items():
        enum_type = _add(templates, "EnumType", id=f"Tieline_{kind}Kind")
        for number, name in enumerate(names, 1):
            _add(enum_type, "EnumVal", name, ord=number)
