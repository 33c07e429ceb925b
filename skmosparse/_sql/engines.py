"""What each database calls the steps of reading a cell, whose type a query cannot know.

Each phrase is in its own dialect. In it, `x` is the cell and `t` is its text. A reading gives NULL
for a cell of another kind.
"""

from __future__ import annotations

from sqlglot.expressions import Expr

from skmosparse._sql.syntax import Value, sql

_NUMBER = "'^ *[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)? *$'"
_CODE = "'^-?[0-9]{1,38}([.]0*)?$'"
_DAY = "[0-9]{4}-[0-9]{2}-[0-9]{2}"
_CLOCK = "([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.][0-9]+)?)?"
_DATE, _TIME = f"'^{_DAY}([ T]{_CLOCK})?$'", f"'^{_CLOCK}$'"
_ZONED = f"'^{_DAY}[ T]{_CLOCK}(Z|[-+][0-9:]+)$'"
_AT_ZONE = "CAST(EXTRACT(EPOCH FROM TO_TIMESTAMP(x) AT TIME ZONE place) AS DOUBLE PRECISION)"
# SQLite reads times to the millisecond, and would take 30 February for a day in March.
_SQLITE_SECONDS = "(STRFTIME('%s', t) + (STRFTIME('%f', t) - STRFTIME('%S', t)))"
_SQLITE_DAY = "DATE(SUBSTRING(t, 1, 10), '+0 days') = SUBSTRING(t, 1, 10)"

#: For the dialects that have not been run, and where the others need nothing else.
_STANDARD = {
    "text": "CAST(x AS TEXT)",
    "number": """CASE WHEN LOWER(TRIM(t)) IN ('', 'nan', '-nan') THEN NULL
        ELSE CAST(x AS DOUBLE) END""",
    "matches": "REGEXP_REPLACE(t, pattern, '') <> t",
    "unbroken": "REPLACE(REPLACE(REPLACE(t, CHR(9), ''), CHR(10), ''), CHR(13), '')",
    "code": f"""CASE WHEN t <> '' AND COALESCE(REGEXP_REPLACE(t, {_CODE}, ''), '') = ''
        THEN CAST(CAST(t AS DECIMAL(38, 0)) AS TEXT) ELSE t END""",
}
_PHRASES: dict[str | None, dict[str, str]] = {
    None: {
        **dict.fromkeys(["date", "zoned", "time"], "CAST(EXTRACT(EPOCH FROM x) AS DOUBLE)"),
        # An epoch counts 365.25 days to a year, but days are made into years of 360.
        "duration": "CAST(EXTRACT(EPOCH FROM x) - 453600 * EXTRACT(YEAR FROM x) AS DOUBLE)",
        "local": _AT_ZONE,
    },
    "duckdb": {
        "text": 'CAST(x AS TEXT) COLLATE "binary"',
        "type": "LOWER(TYPEOF(x))",
        "number": "TRY_CAST(x AS DOUBLE)",
        "matches": "REGEXP_MATCHES(t, pattern)",
        "date": f"CASE WHEN REGEXP_MATCHES(t, {_DATE}) THEN EPOCH(TRY_CAST(t AS TIMESTAMP)) END",
        "zoned": f"""CASE WHEN REGEXP_MATCHES(t, {_ZONED})
            THEN EPOCH(TRY_CAST(t AS TIMESTAMPTZ)) END""",
        "time": f"CASE WHEN REGEXP_MATCHES(t, {_TIME}) THEN EPOCH(TRY_CAST(t AS TIME)) END",
        "duration": """CASE WHEN TRY_CAST(t AS DOUBLE) IS NULL THEN
            EPOCH(TRY_CAST(t AS INTERVAL)) - 453600 * YEAR(TRY_CAST(t AS INTERVAL)) END""",
        "local": _AT_ZONE,
    },
    "postgres": {
        "text": 'CAST(x AS TEXT) COLLATE "default"',
        "type": "CAST(PG_TYPEOF(x) AS TEXT)",
        "number": f"CASE WHEN t ~ {_NUMBER} THEN CAST(t AS DOUBLE PRECISION) END",
        "matches": "t ~ pattern",
        **{
            kind: f"""CASE WHEN t ~ {pattern}
                THEN CAST(EXTRACT(EPOCH FROM CAST(t AS {to})) AS DOUBLE PRECISION) END"""
            for kind, pattern, to in [
                ("date", _DATE, "TIMESTAMP"),
                ("zoned", _ZONED, "TIMESTAMPTZ"),
                ("time", _TIME, "TIME"),
                # Months and years have no one length.
                ("duration", "'^(?=.)(-?[0-9]+ days? ?)?([-+]?[0-9]+:[0-9:.]+)?$'", "INTERVAL"),
            ]
        },
        "local": _AT_ZONE,
    },
    "sqlite": {
        "text": "CAST(x AS TEXT) COLLATE BINARY",
        # The cast makes 0 of any text. The comparison converts only text that is a number.
        "number": "CASE WHEN CAST(x AS REAL) = x OR TYPEOF(x) = 'integer' THEN CAST(x AS REAL) END",
        "matches": "t GLOB '*' || pattern || '*'",
        "code": """CASE WHEN CAST(t AS INTEGER) = t AND NOT t GLOB '*[e+]*'
            THEN CAST(CAST(t AS INTEGER) AS TEXT) ELSE t END""",
        "date": f"""CASE WHEN {_SQLITE_DAY} AND NOT SUBSTRING(t, 11) GLOB '*[-+Zz]*'
            THEN {_SQLITE_SECONDS} END""",
        "zoned": f"""CASE WHEN {_SQLITE_DAY} AND SUBSTRING(t, 11) GLOB '*[-+Zz]*'
            THEN {_SQLITE_SECONDS} END""",
        "time": f"""CASE WHEN t GLOB '[0-2][0-9]:*' AND NOT t GLOB '*[-+Zz]*'
            THEN {_SQLITE_SECONDS} - STRFTIME('%s', '00:00') END""",
    },
    "mysql": {
        "text": "CAST(x AS CHAR CHARACTER SET utf8mb4) COLLATE utf8mb4_bin",
        "number": f"CASE WHEN REGEXP_INSTR(t, {_NUMBER}) > 0 THEN CAST(t AS DOUBLE) END",
        "matches": "REGEXP_INSTR(t, pattern) > 0",
        "unbroken": r"REPLACE(REPLACE(REPLACE(t, '\t', ''), '\n', ''), '\r', '')",
        "date": f"""CASE WHEN REGEXP_INSTR(t, {_DATE}) > 0
            THEN TIMESTAMPDIFF(MICROSECOND, '1970-01-01', t) / 1e6 END""",
        "time": f"CASE WHEN REGEXP_INSTR(t, {_TIME}) > 0 THEN CAST(TIME_TO_SEC(t) AS DOUBLE) END",
    },
    "spark": {
        # It loads a time of day as that time today.
        "time": f"""CASE WHEN t RLIKE {_TIME} OR TYPEOF(x) = 'timestamp' THEN CAST(CAST(CAST(CAST(
            '1970-01-01 ' || SUBSTRING_INDEX(t, ' ', -1) AS TIMESTAMP_NTZ) AS STRING) || 'Z'
            AS TIMESTAMP) AS DOUBLE) END""",
        "type": "TYPEOF(x)",
        "number": f"CASE WHEN t RLIKE {_NUMBER} THEN CAST(x AS DOUBLE) END",
        "matches": "t RLIKE pattern",
        "date": f"""CASE WHEN t RLIKE {_DATE} THEN CAST(TRY_CAST(
            CAST(TRY_CAST(t AS TIMESTAMP_NTZ) AS STRING) || 'Z' AS TIMESTAMP) AS DOUBLE) END""",
        "zoned": f"""CASE WHEN TYPEOF(x) = 'timestamp' OR t RLIKE {_ZONED}
            THEN CAST(TRY_CAST(x AS TIMESTAMP) AS DOUBLE) END""",
        "local": "CAST(FROM_UTC_TIMESTAMP(TIMESTAMP_SECONDS(x), place) AS DOUBLE)",
    },
}


class Engine:
    def __init__(self, dialect: str | None) -> None:
        self.dialect, self._phrases = dialect, _PHRASES.get(dialect, {})
        self.was_run = dialect is not None and dialect in _PHRASES

    def __str__(self) -> str:
        return self.dialect or "generic SQL"

    def has(self, phrase: str) -> bool:
        return phrase in self._phrases

    def say(self, phrase: str, **parts: Expr | Value) -> Expr:
        if phrase != "text" and "t" not in parts:
            parts["t"] = self.say("text", x=parts["x"])
        if self.has(phrase):
            return sql(self._phrases[phrase], self.dialect, **parts)
        return sql(_STANDARD[phrase], **parts)

    def refusal(self, name: str, what: str, cure: str) -> NotImplementedError:
        return NotImplementedError(f"In {self}, to_sql cannot read {name!r} {what}. {cure}")
