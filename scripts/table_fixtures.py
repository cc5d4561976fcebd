"""Writes the workbooks and Parquet files of the tests. Run it in crates/vi-data/fixtures.

Needs pandas, pyarrow, openpyxl and polars.
"""

import datetime as dt
from decimal import Decimal

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

trial = pd.DataFrame(
    {
        "y": [1.125, None, 2.375, -4.625],
        "n": pd.array([3, 12, None, 7], dtype="Int64"),
        "arm": pd.Categorical(["b", 'São "P"', "a", None], categories=["b", "a", 'São "P"']),
        "ok": pd.array([True, False, None, True], dtype="boolean"),
        "day": pd.to_datetime(["2020-01-09", "1999-12-31", "2020-02-29", None]),
        "at": pd.to_datetime(["2020-01-09 06:00", None, "2021-07-04 18:30", "1969-12-31 12:00"]),
    },
    index=[10, 11, 15, 20],
)
trial.to_csv("trial.csv")
trial.to_excel("trial.xlsx", engine="openpyxl")
trial.to_parquet("trial.parquet", row_group_size=3)
pl.from_pandas(trial).write_parquet("trial-polars.parquet")

index = pd.RangeIndex(5, 9, 2, name="id")
pd.DataFrame({"x": [1, 2]}, index=index).to_parquet("counted-index.parquet")

types = {
    "small": pa.array([0.1, None], pa.float32()),
    "price": pa.array([Decimal("-12.345"), None], pa.decimal128(20, 3)),
    "large": pa.array([2**64 - 1, None], pa.uint64()),
    "zoned": pa.array([43_200, None], pa.timestamp("s", tz="Asia/Tokyo")),
    "day": pa.array([dt.date(1970, 1, 11), None]),
    "tags": pa.array([[1, 2], None]),
}
pq.write_table(pa.table(types), "types.parquet", compression="gzip", store_schema=False)

book = openpyxl.Workbook()
book.active.title = "Notes"
book.active.append(["See the next sheet"])
sheet = book.create_sheet("Results")
rows: list[list[object]] = [["Trial 7"], [], ["site", "y"], ["north", 1.5], [None, "#DIV/0!"]]
rows += [["south", 2], ["east", 4], ["west", "=1+1"], ["Total", 7.5]]
for row in rows:
    sheet.append([None, *row])
sheet.merge_cells("B4:B5")
sheet["H40"].number_format = "0.00"
book.save("sheets.xlsx")
