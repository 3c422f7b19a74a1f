"""Expressions as text and LaTeX. A name is the user's text, and is never read as markup."""

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
LETTERS = {name: f"\\{name}" for name in f"{SMALL_GREEK} {CAPITAL_GREEK}".split()}
LETTERS |= {"eps": r"\varepsilon", "lam": r"\lambda"}
# Set outside \text, where TeX and MathJax read them alike.
SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"}
SPECIAL |= {"\\": r"\backslash ", "^": r"{\wedge}", "~": r"{\sim}"}
SPECIAL |= {"<": "{<}", ">": "{>}", "|": "{|}"}
ENTRY = r"(?:\[(\d+(?:,\d+)*)\])?"


def text(expression: sp.Basic) -> str:
    return _Text().doprint(expression)


def latex(expression: sp.Basic) -> str:
    return _Latex({"mul_symbol": r"\,", "ln_notation": True}).doprint(expression)


def name_as_text(name: str) -> str:
    return name if re.fullmatch(r"[^\W\d]\w*" + ENTRY, name) else f"({name})"


def name_as_latex(name: str) -> str:
    terms = re.split(r" ([+-]) ", name)
    if len(terms) > 1:
        return rf"\left({' '.join(t if t in ('+', '-') else _term(t) for t in terms)}\right)"
    return _term(name)


def _term(name: str) -> str:
    if name == "...":
        return r"\dots"
    if weighted := re.fullmatch(r"(-?[\d.]+) (.+)", name):
        return rf"\left({weighted[1]}\,{_term(weighted[2])}\right)"
    match = re.fullmatch(r"([A-Za-z]+)(?:(\d+)|_([A-Za-z0-9]+))?" + ENTRY, name)
    if not match or (match[3] and len(match[1]) > 1 and match[1] not in LETTERS):
        return _words(name)
    letter = lambda word: LETTERS.get(word, word if not word[1:] else _words(word))
    below = [match[2], match[3] and letter(match[3]), match[4]]
    return letter(match[1]) + f"_{{{','.join(filter(None, below))}}}" * any(below)


def _words(name: str) -> str:
    pieces = re.split(f"([{re.escape(''.join(SPECIAL))}])", re.sub(r"\s", " ", name))
    return "".join(SPECIAL.get(piece, rf"\text{{{piece}}}") for piece in pieces if piece)


class _Text(StrPrinter):
    def _print_Symbol(self, symbol: sp.Symbol) -> str:
        return name_as_text(symbol.name)

    def _print_Float(self, number: sp.Float) -> str:
        return f"{float(number):.15g}"


class _Latex(LatexPrinter):
    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return name_as_latex(symbol.name)

    def _print_Float(self, number: sp.Float) -> str:
        digits, _, power = f"{float(number):.15g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits

    def _print_ExpBase(self, power: sp.exp, exp: str | None = None) -> str:
        """A fraction is unreadable as a superscript."""
        inner = self._print(power.args[0])
        if r"\frac" not in inner:
            return super()._print_ExpBase(power, exp)
        written = rf"\exp\left({inner}\right)"
        return written if exp is None else rf"\left({written}\right)^{{{exp}}}"
