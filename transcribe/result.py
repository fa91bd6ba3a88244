"""The path under which `api.results` was released."""

from transcribe.api.results import *  # noqa: F403
