"""`forecast.html`: one self-contained page, made from the content of `forecast.json` alone."""

from itertools import product
from pathlib import Path

from inomass.report import forecast_plots, forecast_text
from inomass.report.forecast_text import Document
from inomass.report.rendering import render, saved_plots, write_page

PAGE = "forecast.html"
PLOTTERS = {
    "forecast_curves": forecast_plots.curves,
    "forecast_spectrum": forecast_plots.spectrum,
    "forecast_reach": forecast_plots.reach,
    "forecast_maps": forecast_plots.maps,
}


def write_forecast_page(forecast: Document, folder: Path) -> list[str]:
    """Write the page and its plots, and return the names of those."""
    for name, suffix in product(PLOTTERS, (".png", ".pdf")):  # Those of an earlier forecast.
        (folder / name).with_suffix(suffix).unlink(missing_ok=True)
    images = saved_plots(PLOTTERS, forecast, folder)
    context = {"images": images, "featured": forecast_plots.featured(forecast)}
    write_page(folder / PAGE, "forecast.html.jinja", result=forecast, text=forecast_text, **context)
    return list(images)


def forecast_html(forecast: Document) -> str:
    """What a notebook shows."""
    return render("forecast_result.html.jinja", result=forecast, text=forecast_text)
