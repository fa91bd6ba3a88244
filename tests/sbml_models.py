"""Small SBML models and PEtab problems, written for a test."""

import libsbml


def _math(element, text):
    element.setMath(libsbml.parseL3Formula(text))


def sbml(path, species=None, parameters=None, reactions=(), rules=(), events=(), size=1, **more):
    """A species is a concentration, or the keys of its element. A rule is "x = …", "x' = …" or "x(0) = …"."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    model.setId("model")
    place = model.createCompartment()
    place.setId("cell"), place.setSize(size), place.setConstant(False)
    for name, value in more.get("compartments", {}).items():
        (place := model.createCompartment()).setId(name), place.setSize(value), place.setConstant(False)
    for name, text in more.get("functions", {}).items():
        (function := model.createFunctionDefinition()).setId(name), _math(function, text)
    for name, given in (species or {}).items():
        keys = {"Id": name, "Compartment": "cell", "Constant": False, "BoundaryCondition": False}
        keys |= {"HasOnlySubstanceUnits": False} | (
            given if isinstance(given, dict) else {"InitialConcentration": given}
        )
        each = model.createSpecies()
        for key, value in keys.items():
            getattr(each, f"set{key}")(value)
    for name, value in (parameters or {}).items():
        (each := model.createParameter()).setId(name), each.setConstant(False)
        if value is not None:
            each.setValue(value)
    for number, (changes, law, *local) in enumerate(reactions):
        (reaction := model.createReaction()).setId(f"r{number}"), reaction.setReversible(False)
        for name, count in changes.items():
            reference = reaction.createReactant() if count < 0 else reaction.createProduct()
            reference.setSpecies(name), reference.setStoichiometry(abs(count)), reference.setConstant(True)
        _math(reaction.createKineticLaw(), law)
        for name, value in dict(*local).items():
            (each := reaction.getKineticLaw().createLocalParameter()).setId(name), each.setValue(value)
    for rule in rules:
        left, right = rule.split(" = ", 1)
        if left == "0":
            each = model.createAlgebraicRule()
        elif left.endswith("(0)"):
            (each := model.createInitialAssignment()).setSymbol(left[:-3])
        else:
            each = model.createRateRule() if left.endswith("'") else model.createAssignmentRule()
            each.setVariable(left.rstrip("'"))
        _math(each, right)
    for trigger, sets, *options in events:
        event, options = model.createEvent(), dict(*options)
        event.setUseValuesFromTriggerTime(options.get("early", False))
        _math(event.createTrigger(), trigger)
        event.getTrigger().setPersistent(options.get("persistent", True))
        event.getTrigger().setInitialValue(options.get("held", True))
        if "delay" in options:
            _math(event.createDelay(), options["delay"])
        for name, text in sets.items():
            (each := event.createEventAssignment()).setVariable(name), _math(each, text)
    path.write_text(libsbml.writeSBMLToString(document))
    return path


def petab(folder, model, **tables):
    """Each table is a list of rows, with | between its cells."""
    sbml(folder / "model.xml", **model)
    for kind, rows in tables.items():
        (folder / f"{kind}.tsv").write_text("".join(row.replace("|", "\t") + "\n" for row in rows))
    files = "".join(f"  {kind}_files: [{kind}.tsv]\n" for kind in tables if kind != "parameter")
    index = f"format_version: 1\nparameter_file: parameter.tsv\nproblems:\n- sbml_files: [model.xml]\n{files}"
    (folder / "index.yaml").write_text(index)
    return folder / "index.yaml"
