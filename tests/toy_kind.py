"""A kind of study that costs nothing to run, for testing what all kinds share."""

from rctbayes.studies.keys import PATH, TEXT, Key, Word
from rctbayes.studies.study import Kind, simulation_keys

KEYS = {
    "data": Key(PATH, "A text file."),
    "label": Key(TEXT, "A label.", "placebo"),
    "table": Key(TEXT, "The name of the table.", "draws"),
    "trouble": Key(Word("error", "death", "sleep"), "How the run goes wrong."),
    **simulation_keys(3),
}
KIND = Kind("toy", "A toy study", KEYS, build=dict)

CELLS = {
    "parameters": "\n".join(f"{key} = None" for key in KIND.form.keys),
    "start": """
import os, sys, time, warnings
import numpy as np, pandas as pd
from toy_kind import KIND
from rctbayes.reports import Report
report = Report(KIND, globals())
values = report.study
draws = np.random.default_rng(values["seed"]).random(values["n_sims"])
report.csv(values["table"], pd.DataFrame({"label": values["label"], "draw": draws}))
report.text(values["label"], "data" in values and values["data"].read_text(), sys.executable)
warnings.warn(f"Trouble in {np.__file__} at the second look.")
warnings.warn("An old call.", FutureWarning)
print("library chatter", file=sys.stderr)
if trouble == "error":
    raise ValueError("The target cannot be reached.")
if trouble == "death":
    os._exit(1)
if trouble == "sleep":
    values["data"].write_text(str(os.getpid()))
    time.sleep(60)
""",
    "notebook-only": "report.text('Move the sliders.')",
    "html-only": "report.text('A static comparison.')",
    "end": "report.finish()",
}
