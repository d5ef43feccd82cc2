"""Text that stays text."""

import pandas as pd

from deahc import files
from deahc.report import text


def test_guarded_text_is_read_back_as_it_was(tmp_path):
    words = ["-5.12 to 5.12", "=1+1", "'=1", "it's -1", "@a", "-", "NA", "None", "μ"]
    frame = pd.DataFrame({"problem": words, "+x": -1.5})
    files.write_atomically(tmp_path / "a.csv", text.csv(frame))
    assert "\n'=1+1,-1.5\n" in text.csv(frame)
    pd.testing.assert_frame_equal(text.read_csv(tmp_path / "a.csv"), frame)
