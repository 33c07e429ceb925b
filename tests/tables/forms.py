"""One table with a column of every kind, and the many forms in which it may arrive."""

import datetime
import io
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

CELL = 617700169958293503
DAY = datetime.datetime(2020, 1, 1)
#: From a whole number under six to a value. All are in every model.
VALUES = {
    "amount": lambda k: 1.1 * k,
    "ratio": lambda k: float(np.float32(k / 10)),
    "count": lambda k: 3 * k,
    "home": ["own", "Rent", "café", "None", "new york", "o'x"].__getitem__,
    "zip": lambda k: f"0{k}7",
    "code": lambda k: 10 * k,
    "cell": lambda k: CELL + k,
    "member": lambda k: k > 2,
    "day": lambda k: (DAY + datetime.timedelta(40 * k)).date(),
    "seen": lambda k: (DAY + datetime.timedelta(hours=5 * k)).replace(tzinfo=datetime.timezone.utc),
    "stay": lambda k: datetime.timedelta(hours=7 * k),
    "clock": lambda k: datetime.time(4 * k, 30),
}
CODES = ["zip", "code", "cell"]


def draw(n_rows, seed):
    """Columns as lists, with a tenth of their entries None, and a target that depends on all."""
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, 6, (len(VALUES), n_rows))
    gaps = rng.random(steps.shape) < 0.1
    columns = {
        name: [None if gap else make(k) for k, gap in zip(own.tolist(), lacking, strict=True)]
        for (name, make), own, lacking in zip(VALUES.items(), steps, gaps, strict=True)
    }
    return columns, np.where(gaps, 7, steps).sum(axis=0) + rng.normal(size=n_rows)


def arrow(columns):
    types = {name: pa.scalar(make(1)).type for name, make in VALUES.items()} | {
        "ratio": pa.float32()
    }
    return pa.table({name: pa.array(own, types[name]) for name, own in columns.items()})


def objects(columns):
    return pd.DataFrame({name: pd.Series(own, dtype=object) for name, own in columns.items()})


def pandas(columns):
    types = dict.fromkeys(["count", "code", "cell"], "Int64") | {"member": "boolean"}
    types |= {"amount": float, "ratio": "float32", "day": "datetime64[ns]"}
    frame = objects(columns).astype(types | {"stay": "timedelta64[ns]"})
    return frame.assign(seen=pd.to_datetime(frame["seen"], utc=True).dt.tz_convert("Asia/Tokyo"))


def dictionaries(columns):
    table = arrow(columns)
    return pa.table(
        {k: table[k].dictionary_encode() if k in ("home", *CODES) else table[k] for k in columns}
    )


def structured(columns):
    records = np.ma.masked_all(len(columns["home"]), [(name, object) for name in columns])
    for name, own in columns.items():
        for row, value in enumerate(own):
            if value is not None:
                records[name][row] = value
    return records


def changed(columns, **changes):
    return columns | {
        name: [None if value is None else change(value) for value in columns[name]]
        for name, change in changes.items()
    }


def through_csv(columns, **options):
    text = pandas(columns).to_csv(index=False)
    frame = pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""], **options)
    return frame.assign(stay=pd.to_timedelta(frame["stay"]))


#: Each holds the table without loss, so that a model may be fitted on it.
EXACT = {
    "pandas": pandas,
    "pandas of Arrow": lambda own: arrow(own).to_pandas(types_mapper=pd.ArrowDtype),
    "pandas categoricals": lambda own: pandas(own).astype(
        dict.fromkeys(["home", *CODES], "category")
    ),
    "periods": lambda own: pandas(own).assign(day=lambda frame: frame["day"].dt.to_period("D")),
    "pyarrow": arrow,
    "pyarrow dictionaries": dictionaries,
    "polars": lambda own: pl.from_arrow(arrow(own)),
    "polars categoricals": lambda own: pl.from_arrow(arrow(own)).cast({"home": pl.Categorical}),
    "lazy polars": lambda own: pl.from_arrow(arrow(own)).lazy(),
    "dask": lambda own: dd.from_pandas(EXACT["pandas of Arrow"](own), 2),
}
#: Each has lost a type, but has one meaning.
READABLE = {
    "objects": objects,
    "masked records": structured,
    "decimals": lambda own: objects(changed(own, amount=lambda k: Decimal(repr(k)))),
    "respelt": lambda own: objects(
        changed(own, home=lambda k: f" {k.upper()} ".replace("É", "E\u0301"))
    ),
    "codes swapped": lambda own: objects(changed(own, zip=int, code=str, cell=str, member=str)),
    "csv as text": lambda own: through_csv(own, dtype=str),
    "csv": lambda own: through_csv(own, dtype={"cell": "Int64"}),
}
#: Each has lost something of the column that it names.
DAMAGED = {
    "cell": lambda own: objects(changed(own, cell=float)),
    "seen": lambda own: objects(changed(own, seen=lambda k: k.replace(tzinfo=None))),
    "day": lambda own: objects(changed(own, day=datetime.date.toordinal)),
    "stay": lambda own: objects(changed(own, stay=datetime.timedelta.total_seconds)),
    "home": lambda own: objects(changed(own, home=lambda k: k[:2])),
    "amount": lambda own: objects(changed(own, amount="${:,.2f}".format)),
}
