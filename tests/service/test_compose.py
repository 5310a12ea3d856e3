import re

import yaml

from opsvc.service.settings import Settings
from tests.support import ROOT


def test_compose_passes_on_every_setting_that_the_image_leaves_open():
    fixed = set(re.findall(r"(OPSVC_\w+)=", (ROOT / "Dockerfile").read_text()))
    assert fixed == {"OPSVC_HOST", "OPSVC_PORT", "OPSVC_DATA_DIR"}
    settings = {f"OPSVC_{name.upper()}" for name in Settings.model_fields} | {"OPSVC_THREADS"}
    service = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]["opsvc"]
    # A bare name takes the shell's value, and stays unset without one.
    assert sorted(service["environment"]) == sorted(settings - fixed)
