"""What an SBML model means: its reactions, rules, initial assignments and events, as plain equations."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import libsbml

from transcribe.errors import FieldError
from transcribe.importing.formula import ONE, ZERO, Formula, Uncovered, call, named, number
from transcribe.importing.network import Event, Network, reading, refusal
from transcribe.importing.sbml_file import formula_of, read_document


def read_network(path: Path) -> Network:
    document = read_document(path)
    return _Reader(document.getModel(), path.stem).network


def _value(given: bool, value: float) -> Formula | None:
    return number(value) if given and not math.isnan(value) else None


class _Reader:
    def __init__(self, model: Any, title: str) -> None:
        self._model = model
        self.network = network = Network(model.getName() or model.getId() or title)
        for each in (*model.compartments, *model.species, *model.parameters, *model.reactions):
            if each.getId() in network.labels:
                raise FieldError(each.getId(), "is the id of two things. Rename one of them.")
            network.labels[each.getId()] = each.getName() if each.getName() != each.getId() else ""
        for each in model.compartments:
            network.first[each.getId()] = _value(True, each.getSize()) or ONE  # a size left out cancels
        for each in model.parameters:
            network.first[each.getId()] = _value(each.isSetValue(), each.getValue())
        for each in model.species:
            network.first[each.getId()] = self._first_of(each)
        changes = self._reactions()
        self._assignments()
        self._events()
        for each in model.species:
            self._species(each, changes.get(each.getId()))
        for event in network.events.values():  # what only events change is a state too
            network.rates |= {n: ZERO for n in network.on_states(event.sets) if n not in network.rates}
        self._write_out_rates()
        if count := model.getNumConstraints():
            network.notes.append(
                f"The model's {count} SBML constraint(s) are checks that change no trajectory, and are not "
                "carried over. State any that must hold under [constraints]."
            )

    def _read(self, element: Any, field: str, local: dict[str, Formula] | None = None) -> Formula:
        with reading(field):
            return formula_of(element and element.getMath(), self._model, local or {})

    def _volume(self, species: Any) -> Formula:
        """What its name's value is multiplied by to give an amount."""
        place = self._model.getCompartment(species.getCompartment())
        if place is None:
            raise FieldError(f"species {species.getId()}", "is in no compartment of the model. Give it one.")
        counted = species.getHasOnlySubstanceUnits() or place.getSpatialDimensionsAsDouble() == 0
        return ONE if counted else named(place.getId())

    def _first_of(self, species: Any) -> Formula | None:
        volume = self._volume(species)
        if amount := _value(species.isSetInitialAmount(), species.getInitialAmount()):
            return amount / volume
        level = _value(species.isSetInitialConcentration(), species.getInitialConcentration())
        return level and (level * named(species.getCompartment()) if volume == ONE else level)

    def _reactions(self) -> dict[str, Formula]:
        """The rate at which they change each species' amount."""
        network, changes = self.network, dict[str, Formula]()
        for reaction in self._model.reactions:
            name, law, local = reaction.getId(), reaction.getKineticLaw(), {}
            if reaction.isSetFast() and reaction.getFast():
                raise refusal(f"reaction {name}", "fast = true", "Give it a large rate constant.")
            for each in (law.local_parameters if law.getLevel() > 2 else law.parameters) if law else ():
                local[each.getId()] = own = named(network.fresh(f"{name}_{each.getId()}"))
                network.first[own.name] = _value(each.isSetValue(), each.getValue())
            network.definitions[name] = self._read(law, f"reaction {name}: its kinetic law", local)
            for species, gain in self._gains(reaction).items():
                before, lost = changes.get(species, ZERO), gain.value < 0
                changes[species] = before - -gain * named(name) if lost else before + gain * named(name)
        return changes

    def _gains(self, reaction: Any) -> dict[str, Formula]:
        """Each species' net stoichiometry."""
        gains: dict[str, Formula] = {}
        for references, sign in ((reaction.reactants, -1), (reaction.products, 1)):
            for reference in references:
                if self._model.getSpecies(species := reference.getSpecies()) is None:
                    field = f"reaction {reaction.getId()}"
                    raise FieldError(field, f"has the unknown species {species}. Add it.")
                before, count = gains.get(species, ZERO), self._stoichiometry(reference, reaction.getId())
                if before.op == count.op == "number":
                    gains[species] = number(before.value + sign * count.value)
                else:
                    gains[species] = before + count if sign > 0 else before - count
        return gains

    def _stoichiometry(self, reference: Any, reaction: str) -> Formula:
        if reference.isSetStoichiometryMath():
            return self._read(reference.getStoichiometryMath(), f"reaction {reaction}: its stoichiometry")
        value = _value(True, reference.getStoichiometry() / reference.getDenominator())
        if reference.getLevel() < 3 or not reference.isSetId():
            return value or ONE
        self.network.first[reference.getId()] = value
        return named(reference.getId())

    def _target(self, name: str, field: str) -> str:
        if name not in self.network.first:
            raise FieldError(field, f"sets {name}, which is unknown or has a rule already. Correct that.")
        return name

    def _assignments(self) -> None:
        network = self.network
        for each in self._model.initial_assignments:
            field = f"the initial assignment to {each.getSymbol()}"
            if each.isSetMath():
                network.first[self._target(each.getSymbol(), field)] = self._read(each, field)
        for rule in self._model.rules:
            if rule.isAlgebraic():
                text = libsbml.formulaToL3String(rule.getMath())
                raise refusal(f"0 = {text}"[:80], "an algebraic rule", "Solve it for one variable.")
            field = f"the rule for {rule.getVariable()}"
            name = self._target(rule.getVariable(), field)
            if rule.isSetMath() and rule.isRate():
                network.rates[name] = self._read(rule, field)
            elif rule.isSetMath():
                network.definitions[name] = self._read(rule, field)
                del network.first[name]

    def _events(self) -> None:
        for number_, event in enumerate(self._model.events, 1):
            name, trigger = event.getId() or self.network.fresh(f"event_{number_}"), event.getTrigger()
            field = f"event {name}"
            sets = {
                self._target(each.getVariable(), field): self._read(each, field)
                for each in event.event_assignments
                if each.isSetMath()
            }
            if not sets:
                continue
            delayed = event.isSetDelay() and event.getDelay().isSetMath()
            self.network.events[name] = Event(
                self._read(trigger, f"{field}: its trigger"),
                sets,
                self._read(event.getDelay(), f"{field}: its delay") if delayed else ZERO,
                at_start=not trigger.getInitialValue(),
                values_from_trigger=event.getUseValuesFromTriggerTime(),
                persistent=trigger.getPersistent(),
            )

    def _species(self, species: Any, change: Formula | None) -> None:
        network, name, volume = self.network, species.getId(), self._volume(species)
        change = None if species.getBoundaryCondition() or species.getConstant() else change
        if name in network.definitions or name in network.rates:
            if change:
                raise FieldError(f"species {name}", "has a rule and reactions. Make it a boundary species.")
            network.volumes |= {name: volume} if name in network.rates else {}
            return
        if change and (factor := species.getConversionFactor() or self._model.getConversionFactor()):
            change = named(factor) * change
        resized = any(volume.name in event.sets for event in network.events.values())
        if not (volume.name in network.definitions or volume.name in network.rates or resized):
            network.rates |= {name: change / volume} if change else {}
            return
        amount, level = network.fresh(f"{name}_amount"), network.first.pop(name)
        network.first[amount], network.definitions[name] = level and level * volume, named(amount) / volume
        network.amounts[name] = amount, volume
        network.rates |= {amount: change} if change else {}

    def _rate_of(self, quantity: Formula) -> Formula:
        network, name = self.network, quantity.name
        if name in network.amounts:
            amount, volume = network.amounts[name]
            return (self._rate_of(named(amount)) - quantity * self._rate_of(volume)) / volume
        if name not in network.first:
            takes = "a species, a compartment or a parameter that no assignment rule sets"
            remedy = f"Write the derivative out: rateOf takes {takes}."
            raise Uncovered(f"rateOf of {name or 'a formula'}", remedy)
        return network.rates.get(name, ZERO)

    def _write_out_rates(self) -> None:
        """rateOf(x) becomes the rate of x, in every formula of the model."""
        network = self.network

        def plain(formula: Formula) -> Formula:
            if formula.op == "rateOf":
                return plain(self._rate_of(formula.args[0]))
            return call(formula.op, *map(plain, formula.args)) if formula.args else formula

        tables: list[dict[str, Any]] = [network.first, network.definitions, network.rates]
        for table in tables:
            for name, formula in table.items():
                with reading(name):
                    table[name] = formula and plain(formula)
        for name, event in network.events.items():
            with reading(f"event {name}"):
                sets = {target: plain(value) for target, value in event.sets.items()}
                trigger, delay = plain(event.trigger), plain(event.delay)
                network.events[name] = replace(event, trigger=trigger, sets=sets, delay=delay)
