"""A magicgui form, made from a restorer's fields."""

from collections.abc import Collection
from typing import Any

from magicgui import widgets

from unsmear.core import parameters
from unsmear.core.parameters import Parameter
from unsmear.gui.parts import group

AUTOMATIC = "automatic"
# Floats whose range is at most this wide get a slider; others are typed, as any scale may occur.
SLIDER_SPAN = 100


class Form(widgets.Container):
    """One widget for each parameter, named after it. `values` gives what the user has set.

    Parameters that the dock asks for `elsewhere` are left out.
    """

    def __init__(
        self, restorer: type, layers: Any, estimators: list[str], elsewhere: Collection[str] = ()
    ) -> None:
        every = parameters.parameters(restorer)
        self.parameters = {name: one for name, one in every.items() if name not in elsewhere}
        self._layers, self._estimators = layers, estimators
        usual, rare = (
            [self._widget(p) for p in self.parameters.values() if p.advanced == advanced]
            for advanced in (False, True)
        )
        self._fields = {widget.name: widget for widget in (*usual, *rare)}
        usual.sort(key=lambda widget: not self.parameters[widget.name].takes_array)
        more = [widgets.CheckBox(text="More settings", name="more_settings")] if rare else []
        folded = group(rare)  # hidden only one by one, each would leave a gap
        super().__init__(widgets=[group(usual), *more, folded], name="form", labels=False)
        self.margins = (0, 0, 0, 0)
        for widget in (*rare, folded):
            widget.visible = False
            for box in more:
                box.changed.connect(lambda shown, widget=widget: setattr(widget, "visible", shown))

    def field(self, name: str) -> Any:
        return self._fields[name]

    def values(self) -> dict[str, Any]:
        """The settings that differ from the defaults. An array is given as its layer."""
        found = {}
        for name, parameter in self.parameters.items():
            value = self._fields[name].value
            if parameter.takes_array and isinstance(value, str):
                found["psf_from"] = value
            elif parameter.takes_array:
                found |= {} if value is None else {name: value}
            elif isinstance(value, str) and value.strip().lower() in ("", AUTOMATIC):
                continue
            elif (value := parameter.validate(parameter.parse(value))) != parameter.default:
                found[name] = value
        return found

    def _widget(self, parameter: Parameter) -> Any:
        tooltip = f"{parameter.help} ({parameter.accepts})".strip()
        common: dict[str, Any] = {"name": parameter.name, "tooltip": tooltip}
        bounds, default = parameter.bounds, parameter.default
        if parameter.takes_array:
            return widgets.ComboBox(choices=lambda _: self._layer_choices(parameter), **common)
        if parameter.choices and not parameter.kinds:
            choices = [(AUTOMATIC, None)] * parameter.optional
            choices += [(str(choice), choice) for choice in parameter.choices]
            return widgets.ComboBox(choices=choices, value=default or choices[0][1], **common)
        if default is not None and parameter.kinds == (bool,):
            return widgets.CheckBox(value=default, **common)
        if default is not None and parameter.kinds == (int,):
            low = bounds.get("ge", bounds.get("gt", -(2**30)) + 1)
            high = bounds.get("le", bounds.get("lt", 2**30) - 1)
            return widgets.SpinBox(value=default, min=int(low), max=int(high), **common)
        span = bounds.get("le", float("inf")) - bounds.get("ge", -float("inf"))
        if default is not None and parameter.kinds == (float,) and span <= SLIDER_SPAN:
            return widgets.FloatSlider(value=default, min=bounds["ge"], max=bounds["le"], **common)
        typed = widgets.LineEdit(value="" if default is None else _typed(default), **common)
        typed.native.setPlaceholderText("required" if parameter.required else AUTOMATIC)
        return typed

    def _layer_choices(self, parameter: Parameter) -> list[tuple[str, Any]]:
        kinds = (
            ("image",) if parameter.name in ("psf", "reference") else ("labels", "shapes", "image")
        )
        choices: list[tuple[str, Any]] = [
            ("choose a layer" if parameter.required else AUTOMATIC, None)
        ]
        if parameter.name == "psf" and parameter.required:
            choices = [("estimate with auto", "auto")]
        choices += self._layers(*kinds)
        if parameter.name == "psf":
            choices += [(f"estimate with {name}", name) for name in self._estimators]
        return choices


def _typed(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
