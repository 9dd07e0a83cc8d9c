"""Stamps a wheel or source archive with its commit. An editable install asks git when it starts."""

import runpy
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CommitStamp(BuildHookInterface):
    def initialize(self, version, build_data):
        self._scratch = tempfile.TemporaryDirectory()
        own = runpy.run_path(f"{self.root}/edgeagent/core/version.py")
        is_stamped = Path(self.root, own["STAMP"]).exists()
        if version != "editable" and not is_stamped and (commit := own["commit_of"](Path(self.root))):
            (stamp := Path(self._scratch.name, "COMMIT")).write_text(commit)
            stamp.chmod(0o644)
            build_data["force_include"][str(stamp)] = own["STAMP"]

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()
