"""The names of the files in an output folder."""

SUMMARY, HISTOGRAMS, COFFEA = "summary.json", "histograms.root", "output.coffea"
CANDIDATES, VARIED_CANDIDATES, FOUR_LEPTONS = "candidates", "varied_candidates", "four_leptons"
NO_OSSF, CONTROL_PAIRS, COLLISIONS = "no_ossf", "control_pairs", "collisions"
TABLES = (CANDIDATES, VARIED_CANDIDATES, NO_OSSF, FOUR_LEPTONS, CONTROL_PAIRS, COLLISIONS)
EVENT_LIKE_OUTPUTS = (HISTOGRAMS, "export", *(f"{name}.parquet" for name in TABLES))
UNFINISHED = ".unfinished"

RESULT, REPORT, FITTED_DETECTOR = "result.json", "report.html", "fitted_detector.toml"
PLOTS = (
    *("contour", "model", "impacts", "correlations", "edge", "dalitz", "lsp_mass", "chargino_mass"),
    *("four_leptons", "dilepton_stack", "controls", "cutflow", "z_control"),
)
FIT_OUTPUTS = (
    RESULT,
    REPORT,
    FITTED_DETECTOR,
    *(name + suffix for name in PLOTS for suffix in (".png", ".pdf")),
)
