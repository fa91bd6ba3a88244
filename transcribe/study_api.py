"""The path under which `api.studies` was released."""

from transcribe.api.studies import *  # noqa: F403
