"""Holds a stand-in's methods to the signatures that pybind11 wrote for the real class."""

import ast
import functools
import inspect
import numbers
import re
import typing

import gnuradio
import pmt

_NAMES = {"gnuradio": gnuradio, "pmt": pmt, "List": typing.List, "Dict": typing.Dict}  # noqa: UP006


def _overloads(real):
    pattern = rf"^(?:\d+\. )?({real.__name__}\(.* -> .*)$"
    for line in re.findall(pattern, real.__doc__, re.MULTILINE):
        scope = {}
        exec(compile(ast.parse(f"def {line}: ..."), "<signature>", "exec"), dict(_NAMES), scope)
        yield inspect.signature(scope[real.__name__])


def _fits(value, kind):
    if kind is None:
        return value is None
    wider = {float: numbers.Real, int: numbers.Integral}
    return isinstance(value, wider.get(kind) or typing.get_origin(kind) or kind)


def _accepts(signature, args, kwargs):
    try:
        given = signature.bind(None, *args, **kwargs).arguments
    except TypeError:
        return False
    del given["self"]
    return all(_fits(value, signature.parameters[n].annotation) for n, value in given.items())


def _checked(method, real):
    overloads = list(_overloads(real))

    @functools.wraps(method)
    def call(self, *args, **kwargs):
        fitting = [signature for signature in overloads if _accepts(signature, args, kwargs)]
        if not fitting:
            raise TypeError(f"the real {real.__name__} does not take {args} {kwargs}")
        result = method(self, *args, **kwargs)
        assert _fits(result, fitting[0].return_annotation), f"{real.__name__} returns another type"
        return result

    return call


def like(real_class):
    """Every public method of the class and its mixin, but the scheduler's, must be a real one."""

    def check(stand_in):
        for name in ["__init__", *vars(stand_in), *vars(stand_in.__bases__[0])]:
            public = not name.startswith("_") and name not in ("work", "start", "stop")
            if public or (name == "__init__" and not hasattr(stand_in.__init__, "__wrapped__")):
                setattr(
                    stand_in, name, _checked(getattr(stand_in, name), getattr(real_class, name))
                )
        return stand_in

    return check
