"""rdata's parser, taught to step over the kinds of object that it lacks. Model fits and closures often hold them."""

from __future__ import annotations

import io

from rdata.parser import RData, RObject, parse_data
from rdata.parser._parser import RObjectType, parse_r_object_info
from rdata.parser._xdr import ParserXDR

_RAW, _BASE_NAMESPACE, _UNBOUND = 24, 250, 252
_HAS_ATTRIBUTES = 1 << 9


class _Parser(ParserXDR):
    def parse_R_object(
        self, reference_list: list | None = None, bytecode_rep_list: list | None = None, info_int: int | None = None
    ) -> RObject:
        # Within byte code, `info_int` is the type of a language object, and no flags follow it.
        if not info_int or info_int not in (2, 6, 21, 239, 240, 243, 244):
            flags = self.parse_int()
            if flags & 0xFF in (_RAW, _BASE_NAMESPACE, _UNBOUND):
                if flags & 0xFF == _RAW:
                    self.file.seek(self.parse_int(), io.SEEK_CUR)
                if flags & _HAS_ATTRIBUTES:
                    self.parse_R_object(reference_list, bytecode_rep_list)
                return RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None)
            self.file.seek(-4, io.SEEK_CUR)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    def parse_int(self) -> int:
        """Several times faster than by way of an array, which a column of text does twice for each cell."""
        if len(word := self.file.read(4)) < 4:
            raise EOFError("the file ends early")
        return int.from_bytes(word, "big", signed=True)


def parse(content: bytes) -> RData:
    """Vectors such as 1:n are left as the rules that R stores."""
    start = next((len(mark) for mark in (b"X\n", b"RDX2\nX\n", b"RDX3\nX\n") if content.startswith(mark)), None)
    if start is None:
        return parse_data(content, expand_altrep=False)
    parser = _Parser(content, expand_altrep=False, altrep_constructor_dict={})
    parser.file.seek(start)
    return parser.parse_all()
