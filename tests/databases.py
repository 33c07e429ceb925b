"""Queries on tables that are made without sqlglot.

PostgreSQL is started on loopback if its server is installed. To add MariaDB, with pymysql, set
SKMOSPARSE_MARIADB to the port of a server on loopback whose root has no password. To add Spark,
with pyspark, set SKMOSPARSE_SPARK.
"""

import atexit
import csv
import datetime
import io
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
from contextlib import closing
from functools import cache
from glob import glob
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psycopg

_FOLDERS = os.pathsep.join([*glob("/usr/lib/postgresql/*/bin"), os.environ["PATH"]])
_POSTGRES = shutil.which("postgres", path=_FOLDERS)
ENGINES = [
    "sqlite",
    "duckdb",
    *["postgres"] * bool(_POSTGRES),
    *["mysql"] * ("SKMOSPARSE_MARIADB" in os.environ),
    *["spark"] * ("SKMOSPARSE_SPARK" in os.environ),
]
TYPES = {
    bool: "BOOLEAN",
    int: "BIGINT",
    float: "DOUBLE PRECISION",
    str: "TEXT",
    datetime.datetime: "TIMESTAMP",
    datetime.timedelta: "INTERVAL",
    datetime.time: "TIME",
}
_RENAMED = {
    "mysql": {"TIMESTAMP": "DATETIME(6)", "FLOAT4": "FLOAT"},
    "spark": {"DOUBLE PRECISION": "DOUBLE", "TEXT": "STRING", "FLOAT4": "FLOAT"}
    | {"TIMESTAMP": "TIMESTAMP_NTZ", "TIMESTAMPTZ": "TIMESTAMP", "TIME": "STRING"},
}


@cache
def _postgres_port():
    folder, user = tempfile.mkdtemp(), None
    atexit.register(shutil.rmtree, folder)
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as whom it refuses to run
        shutil.chown(folder, user := "nobody")

    def call(program, *arguments):
        command = [Path(_POSTGRES).with_name(program), "-D", folder, *arguments]
        subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    call("initdb", "--auth=trust", "--username=tests", "--encoding=UTF8", "--locale=C", "--no-sync")
    call("pg_ctl", "start", "-l", f"{folder}/log", "-o", f"-h 127.0.0.1 -p {port} -k '' -F")
    atexit.register(call, "pg_ctl", "stop", "--mode=immediate")
    return port


@cache
def _spark():
    from pyspark.sql import SparkSession

    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    options = {"driver.host": "127.0.0.1", "driver.bindAddress": "127.0.0.1", "ui.enabled": "false"}
    options |= {"sql.warehouse.dir": tempfile.gettempdir(), "sql.session.timeZone": "Asia/Tokyo"}
    options["buffer.pageSize"] = "1m"  # each inline table takes a page, of up to 64 MB
    builder = SparkSession.builder.master("local[1]")
    return builder.config(map={f"spark.{k}": v for k, v in options.items()}).getOrCreate()


def _connected(dialect):
    if dialect == "postgres":
        return psycopg.connect(
            host="127.0.0.1", port=_postgres_port(), user="tests", dbname="postgres"
        )
    if dialect == "mysql":
        import pymysql

        port = int(os.environ["SKMOSPARSE_MARIADB"])
        return pymysql.connect(host="127.0.0.1", port=port, user="root", database="test")
    return sqlite3.connect(":memory:") if dialect == "sqlite" else duckdb.connect()


def plain_rows(frame):
    def plain(value):
        if pd.isna(value):
            return None
        if isinstance(value, pd.Timestamp | pd.Timedelta):
            return value.to_pydatetime() if hasattr(value, "year") else value.to_pytimedelta()
        return value.item() if isinstance(value, np.generic) else value

    return [list(map(plain, row)) for row in frame.astype(object).to_numpy()]


def run(sql, frame, dialect, table="t", types=None, from_csv=False):
    """The table has a further column, "key". The rows come back in the order of the engine."""
    frame = frame.assign(key=range(len(frame)))
    rows, text = plain_rows(frame), frame.to_csv(index=False)
    samples = [next((k for k in each if k is not None), "") for each in zip(*rows, strict=True)]
    found = [TYPES[type(k)] + "TZ" * bool(getattr(k, "tzinfo", None)) for k in samples]
    found = (dict(zip(frame, found, strict=True)) | (types or {})).values()
    found = [_RENAMED.get(dialect, {}).get(k, k) for k in found]
    mark = "`" if dialect in ("mysql", "spark") else '"'
    table, *names = (mark + each.replace(mark, 2 * mark) + mark for each in [table, *frame])
    if from_csv and dialect in ("sqlite", "mysql"):  # all is text, as the shell's .import has it
        rows, found = list(csv.reader(io.StringIO(text)))[1:], ["TEXT"] * len(names)
    columns = ", ".join(map(" ".join, zip(names, found, strict=True)))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "t.csv")).write_text(text, encoding="utf-8", newline="")
        if dialect == "spark":
            return _on_spark(sql, table, columns, rows, from_csv and str(path))
        with closing(_connected(dialect)) as connection:
            cursor = connection.cursor()
            if from_csv and dialect in ("duckdb", None):
                cursor.execute(f"CREATE TABLE {table} AS FROM read_csv('{path}', header=true)")
            else:
                cursor.execute(f"CREATE TEMPORARY TABLE {table} ({columns})")
                _fill(cursor, dialect, table, rows, from_csv and text)
            cursor.execute(sql)
            return _as_frame(cursor.fetchall(), [each[0] for each in cursor.description])


def _fill(cursor, dialect, table, rows, text):
    if text and dialect == "postgres":
        with cursor.copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
            copy.write(text)
        return
    if dialect == "sqlite":
        rows = [[k.isoformat() if hasattr(k, "isoformat") else k for k in row] for row in rows]
    mark = "%s" if dialect in ("postgres", "mysql") else "?"
    table = table.replace("%", "%%") if mark == "%s" else table
    cursor.executemany(f"INSERT INTO {table} VALUES ({', '.join([mark] * len(rows[0]))})", rows)


def _on_spark(sql, table, columns, rows, path):
    if path:
        made = _spark().read.csv(path, header=True, inferSchema=True, multiLine=True, escape='"')
    else:
        rows = [[str(k) if isinstance(k, datetime.time) else k for k in row] for row in rows]
        made = _spark().createDataFrame(rows, columns).coalesce(1)
    made.createOrReplaceTempView(table)
    found = _spark().sql(sql)
    return _as_frame(found.collect(), found.columns)


def _as_frame(rows, names):
    found = pd.DataFrame(list(map(tuple, rows)), columns=names)
    return (
        found.astype({"key": int}).sort_values("key").drop(columns="key")
        if "key" in found
        else found
    )
