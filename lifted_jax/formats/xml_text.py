"""XML without entities, so that a file can neither reach for others nor blow itself up."""

import re
from xml.etree import ElementTree

from lifted_jax.formats.text import Source


def read_xml(source: Source) -> ElementTree.Element:
    """Tags are in lower case, and without their namespace."""
    if entity := re.search("<!ENTITY", source.text):
        line = source.text.count("\n", 0, entity.start()) + 1
        raise source.error(line, "XML entities are not read; write out their text")
    # The text is decoded already, so its declaration no longer holds.
    text = re.sub(r"\A(\s*)<\?xml[^>]*\?>", r"\1", source.text, count=1)
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        cause = f"the XML is damaged or truncated: {str(error).partition(':')[0]}"
        raise source.error(error.position[0], cause) from None
    plain: dict[str, str] = {}
    for element in root.iter():
        if (tag := element.tag) not in plain:
            plain[tag] = tag.rpartition("}")[2].lower()
        element.tag = plain[tag]
    return root
