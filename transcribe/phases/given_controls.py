"""A control that is given, as a schedule or a population's strategy is, has delayed values that are too."""

from collections.abc import Container
from dataclasses import replace

from transcribe.phases.step import substituted
from transcribe.statement.expression import substitute, symbol
from transcribe.statement.model import TIME, Model, with_inputs
from transcribe.statement.signal import Signal


def with_given_delays(model: Model, given: Container[str]) -> Model:
    """`given` have become inputs. A delayed one is its history, and then the same input one lag later."""
    forms, start, meanings = model.forms, model.start, {}
    for name, (source, lag) in forms.delayed.items():
        if source in given:
            signal, begun = model.inputs[source], symbol(f"{name}#begun")
            later = [time + lag for time in signal.edges[1:-1].tolist() if time in model.dates]
            inputs = {**model.inputs, f"{name}#own": signal.shifted(lag)}
            model = replace(model, inputs=inputs, dates=tuple({*model.dates, *later}))
            model = with_inputs(model, {begun.name: Signal.rising(start + lag)}, [name])
            (past,) = substitute([forms.histories[source]], {"t": start + (1 - begun) * (TIME - lag - start)})
            meanings[name] = begun * symbol(f"{name}#own") + (1 - begun) * past
    left = {name: each for name, each in forms.delayed.items() if name not in meanings}
    return substituted(replace(model, forms=replace(forms, delayed=left)), meanings) if meanings else model
