"""Which columns of a history are taken for the names, the dates and the quantities."""

import datetime

import pytest
from histories import DAYS, ONE_EACH, SALES, SOLD, parts_in

from finalphase.planning.history.reading.columns import Column, Kind


def lines(header, cells):
    """A long table, whose lines ``cells`` makes from a line's number, part, day and quantity."""
    return [header.split("|"), *(cells(number, *sale) for number, sale in enumerate(SALES))]


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["2024-01-31", "", "2/1/2024 3:15 PM", "soon"], Kind.DATES),
        (["20240131", "01.2024", datetime.date(2024, 1, 1)], Kind.DATES),
        (["Jan", "February", "Q1", "W07"], Kind.DATE_PARTS),
        (["3", "-1", "(2)", "1,200", "-", "NA", 4, 5.0, "202401", "20249999"], Kind.WHOLE_NUMBERS),
        (["3.0", "2,00", "1."], Kind.WHOLE_NUMBERS),
        (["12.50", "1.25", "€ 3", 0.5], Kind.OTHER_NUMBERS),
        (["INV-2024-01", "INV-2024-02", "10:15"], Kind.TEXT),
        (["", None, " "], Kind.NOTHING),
        (["1"] * 500 + ["a", "b"] * 300, Kind.TEXT),
    ],
)
def test_a_column_is_what_most_of_its_cells_are(cells, kind):
    assert Column.of(0, "Date", cells).kind is kind


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("part|price|date|quantity", lambda n, part, day, qty: [part, "12.50", day, qty]),
        ("Part|Month|Date|Qty", lambda n, part, day, qty: [part, day.month, day, qty]),
        ("Part|Week|Date|Qty", lambda n, part, day, qty: [part, day.isocalendar().week, day, qty]),
        ("Year|Month|Date|Time|Part|Qty", lambda n, part, day, qty: [day.year, f"{day:%b}", day, "10:15", part, qty]),
        ("Part|Año|Mes|Qty", lambda n, part, day, qty: [part, day.year, day.month, qty]),
        ("Part|Month|Year|Qty", lambda n, part, day, qty: [part, f"{day:%B}", day.year % 100, qty]),
        ("Part|Year|Period|Qty", lambda n, part, day, qty: [part, f"FY{day.year}", day.month, qty]),
        ("Part|Date|Odometer|Issued", lambda n, part, day, qty: [part, day, 40_000 + n, qty]),
        ("Item group|Date|Part|Qty", lambda n, part, day, qty: ["Wet", day, part, qty]),
        ("MATNR|WERKS|BUDAT|MENGE", lambda n, part, day, qty: [part, 1000, f"{day:%Y%m%d}", qty]),
        ("Belegnummer|Buchungsdatum|Artikelnr|Liefermenge", lambda n, part, day, qty: [n, day, part, qty]),
        ("Date|Debiteur|Artikelcode|Qté", lambda n, part, day, qty: [day, "Acme", part, qty]),
        ("Customer name|Date|Part|Total qty", lambda n, part, day, qty: ["Acme", day, part, qty]),
        ("Part|Date|Quantity unit|Used", lambda n, part, day, qty: [part, day, "EA", qty]),
        ("Part|Date|Qty|UDF1|UDF2|UDF3", lambda n, *sale: [*sale, 0, 1, n % 3]),
        ("Sales|Part|Date|Quantity", lambda n, *sale: [12 * sale[2], *sale]),
        ("Sales amount|Part|Date|Units sold", lambda n, *sale: [12 * sale[2], *sale]),
        ("Part|Period|Qty", lambda n, part, day, qty: [part, f"0{day:%m.%Y}", qty]),
        ("InvoiceNo|StockCode|OrderQty|InvoiceDate", lambda n, part, day, qty: [n, part, qty, day]),
    ],
)
@pytest.mark.parametrize("names", [(), SOLD])
def test_a_column_with_no_rival_is_taken(read, header, cells, names):
    assert parts_in(read(*lines(header, cells), names=names)) == SOLD


@pytest.mark.parametrize(
    ("header", "cells", "flag", "right"),
    [
        ("SKU|Date|Part|Qty", lambda n, part, day, qty: [n % 3, day, part, qty], "name", "Part"),
        ("Customer name|Description|Date|Qty", lambda n, *sale: [f"A{n % 5}", *sale], "name", "Description"),
        ("Part|Launch date|Posted|Qty", lambda n, part, *sale: [part, f"201{n % 2}-03-14", *sale], "date", "Posted"),
        ("Part|Due week|Invoice date|Qty", lambda n, part, *sale: [part, 1 + n, *sale], "date", "Invoice date"),
        ("Part|Order date|Qty|Ship date", lambda n, *sale: [*sale, DAYS[n % 24]], "date", "Order date"),
        ("Part|Model Year|Month|Qty", lambda n, part, day, qty: [part, day.year, day.month, qty], "date", "Month"),
        ("Pack quantity|Part|Date|Qty", lambda n, *sale: [12, *sale], "quantity", "Qty"),
        ("Part|Date|Sold|Qty returned", lambda n, *sale: [*sale, 1], "quantity", "Sold"),
        ("Part|Date|a|b", lambda n, *sale: [*sale, 1], "quantity", "a"),
        *((f"Part|Date|{title}", lambda n, *sale: sale, "quantity", title) for title in ("Sales", "数量", "Qty YTD")),
    ],
)
def test_a_role_that_is_unclear_is_asked_for(read, header, cells, flag, right):
    with pytest.raises(ValueError, match=f"{right}.* --{flag}-column"):
        read(*lines(header, cells))
    assert parts_in(read(*lines(header, cells), **{f"{flag}_column": right})) == SOLD


def test_the_parts_table_comes_before_a_title_and_a_flag_before_both(read):
    rows = lines("Part|Drawing|Date|Qty", lambda n, part, day, qty: [f"the {part}", part, day, qty])
    assert read(*rows).names == ["the pump", "the seal"]
    assert parts_in(read(*rows, names=["Seal"])) == SOLD
    assert read(*rows, names=["Seal"], name_column="1").names == ["the pump", "the seal"]


def test_a_stock_number_is_a_name_even_of_the_only_part(read):
    rows = ([4711, day, qty] for part, day, qty in SALES if part == "pump")
    assert parts_in(read(["Stock No", "Date", "Usage"], *rows)) == {"4711": SOLD["pump"]}


def test_prices_show_the_decimal_mark_of_the_quantities(read):
    rows = lines("Part|Date|Qty|Price", lambda n, part, day, qty: [part, day, f"{qty},000", "12,50"])
    assert parts_in(read(*rows)) == SOLD


def test_lines_with_no_quantity_count_one_each(read):
    assert parts_in(read(*lines("Date|Part", lambda n, part, day, qty: [day, part]))) == ONE_EACH
    rows = lines("Date|Part|Odometer", lambda n, part, day, qty: [day, part, 40_000 + n])
    with pytest.raises(ValueError, match="with 'none' to count each line"):
        read(*rows)
    assert parts_in(read(*rows, quantity_column="none")) == ONE_EACH


def test_odd_cells_under_a_quantitys_title_are_not_one_each(read):
    with pytest.raises(ValueError, match="row 2, column Qty: is not a number: '1 pcs'"):
        read(*lines("Part|Date|Qty", lambda n, part, day, qty: [part, day, f"{qty} pcs"]))


def test_a_flag_for_the_months_finds_their_years(read):
    rows = lines("Część|Rok|Miesiąc|Ilość", lambda n, part, day, qty: [part, day.year, day.month, qty])
    with pytest.raises(ValueError, match="--date-column"):
        read(*rows)
    assert parts_in(read(*rows, date_column="Miesiąc")) == SOLD
    with pytest.raises(ValueError, match="--date-column is 'Data', but the columns are Część, Rok"):
        read(*rows, date_column="Data")


def test_names_that_look_like_dates_are_names(read):
    renamed = {"pump": "10-11", "seal": "12-03"}
    expected = {renamed[name]: counts for name, counts in SOLD.items()}
    assert parts_in(read(*lines("Part|Date|Qty", lambda n, part, *rest: [renamed[part], *rest]))) == expected
    by_month = ([f"{day:%Y-%m}", *counts] for day, *counts in zip(DAYS, *SOLD.values(), strict=True))
    assert parts_in(read(["Month", *expected], *by_month, names=expected)) == expected
