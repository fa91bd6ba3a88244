"""The path under which `api.study_results` was released."""

from transcribe.api.study_results import *  # noqa: F403
