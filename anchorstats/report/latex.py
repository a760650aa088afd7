"""Any text as LaTeX that pdflatex sets, with no package and in its default font encoding."""

import re
import unicodedata

from anchorstats.errors import LatexWarning, quoted, warn

_RESERVED = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{sign: "{" + sign + "}" for sign in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "`": r"\textasciigrave{}",
    **dict.fromkeys("\n\r", " "),
}
# The characters that LaTeX reads as UTF-8 by itself.
_NATIVE = re.compile(
    "[\t -~\xa0-ª¬-º¼-ÏÑ-Ýß-ïñ-ýÿ-ăĆ-ďĒ-ėĚ-ĥĨ-ĭİ-ķĹ-ľŁ-ňŌ-ťŨ-űŴ-žƒǄ-ǔǢǣǦ-ǩǰǴǵȘ-țȲȳȷˆˇ˘˙˜˝"
    "ḂḃḍḞ-ḡḥḰḱḷṃṅṇṛṣṭẎ-ẑẞỲỳ‐-‖‘’“”†-•…‰‱※‽⁄⁎⁒฿₡₤₦₩₫€₱℃№℗℞℠™\u2126℧℮←-↓␢␣◦◯♪⟨⟩ﬀ-ﬆ"
    "\u200c\u2329\u232a\u3008\u3009\ufeff]"
)
# Those that it reads only in the font encoding T1.
_NEEDS_T1 = frozenset("«»‹›‚„ÐðÞþĐđŊŋ˛")
# Those that it sets only as mathematics, each with the name of its command.
_MATH_NAMES = """
    α alpha  β beta  γ gamma  δ delta  ε varepsilon  ζ zeta  η eta  θ theta  ι iota  κ kappa
    λ lambda  μ mu  ν nu  ξ xi  π pi  ρ rho  ς varsigma  σ sigma  τ tau  υ upsilon  φ varphi
    χ chi  ψ psi  ω omega  ϵ epsilon  ϑ vartheta  ϕ phi  ϖ varpi  ϱ varrho
    Γ Gamma  Δ Delta  Θ Theta  Λ Lambda  Ξ Xi  Π Pi  Σ Sigma  Υ Upsilon  Φ Phi  Ψ Psi  Ω Omega
    ≤ leq  ≥ geq  ⩽ leq  ⩾ geq  ≠ neq  ≈ approx  ≡ equiv  ∼ sim  ≃ simeq  ≅ cong  ∝ propto  ≪ ll
    ≫ gg  ∓ mp  ⋅ cdot  ∙ bullet  ∗ ast  ∘ circ  ⋆ star  ⊗ otimes  ⊕ oplus  ∞ infty  ∂ partial
    ∇ nabla  ∆ Delta  ∑ sum  ∏ prod  ∫ int  √ surd  ∈ in  ∉ notin  ⊂ subset  ⊆ subseteq
    ⊃ supset  ⊇ supseteq  ∩ cap  ∪ cup  ∅ emptyset  ∧ wedge  ∨ vee  ∀ forall  ∃ exists  ⊥ perp
    ∣ mid  ⇒ Rightarrow  ⇐ Leftarrow  ⇔ Leftrightarrow  ↔ leftrightarrow  ℓ ell
"""
_MATH = {
    **{sign: "\\" + name for sign, name in re.findall(r"(\S) (\w+)", _MATH_NAMES)},
    **{
        greek: rf"\mathrm{{{latin}}}"
        for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)
    },
    "ο": "o",
    "−": "-",
    "′": r"{}^\prime",
}
_LOOKALIKES = {"ʼ": "’", "ʻ": "‘", "\u200b": ""}
# Each combining mark's command in text, and in mathematics if it has one.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0305": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", None),
    "\u030b": ("H", None),
    "\u030c": ("v", "check"),
    "\u0323": ("d", None),
    "\u0326": ("textcommabelow", None),
    "\u0327": ("c", None),
    "\u0328": ("k", None),
    "\u0331": ("b", None),
}
# The commands in text whose accent stands above its letter.
_ABOVE = frozenset("`'^~=u.\"rHv")
# The ogonek, as in ą, exists only in the font encoding T1.
_OGONEK = "k"
# Unicode's tags for a raised and a lowered character, with the commands that set one.
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
# A character with the accents that follow it.
_LETTER = re.compile(".[\u0300-\u036f]*", re.DOTALL)


def escape(text: str) -> str:
    """Write text so that none of it is read as a command.

    Where pdflatex has no form for a character it shows the code point, as in [U+4E2D]. XeLaTeX
    and LuaLaTeX get the character itself.
    """
    pieces = []
    lacking = ""  # Neighbours that have no form share one pair of brackets.
    for letter in _LETTER.findall(text):
        form = _form(letter)
        if form is None:
            lacking += letter
            continue
        if lacking:
            pieces.append(_stand_in(lacking))
            lacking = ""
        pieces.append(form)
    if lacking:
        pieces.append(_stand_in(lacking))
    return "".join(pieces)


def warn_of_lacking(text: str) -> None:
    """Warn of the characters that pdflatex will show as code points."""
    letters = dict.fromkeys(_LETTER.findall(text))
    lacking = [letter for letter in letters if _form(letter) is None]
    if lacking:
        warn(
            f"pdflatex cannot set {quoted(lacking)}, and will show code points such as "
            f"[U+{ord(lacking[0][0]):04X}]. Rename them, or compile with XeLaTeX or LuaLaTeX and "
            "a font that has them.",
            LatexWarning,
        )


def _form(letter: str) -> str | None:
    """Write one character with its accents, if pdflatex can set it."""
    for same in (letter, unicodedata.normalize("NFC", letter)):
        if same in _RESERVED:
            return _RESERVED[same]
        if _NATIVE.fullmatch(same):
            return same
        if same in _NEEDS_T1:
            return _in_t1(same)
        if same in _MATH:
            return _nested(_MATH[same], ["ensuremath"])
    base, *marks = list(unicodedata.normalize("NFD", letter))
    return _accented(base, marks) if marks else _by_plain_characters(base)


def _accented(base: str, marks: list[str]) -> str | None:
    """Put combining marks on a letter by commands, if LaTeX has one for each."""
    if not base.isalpha() or not all(mark in _ACCENTS for mark in marks):
        return None
    in_text, in_math = zip(*(_ACCENTS[mark] for mark in marks), strict=True)
    if base in _MATH and all(in_math):
        return _nested(_MATH[base], [*in_math, "ensuremath"])
    if not _NATIVE.fullmatch(base):
        return None
    # TeX puts a text accent above a bare letter only, so those below go on last.
    above = [command for command in in_text if command in _ABOVE]
    below = [command for command in in_text if command not in above]
    if len(above) > 1:
        # Only mathematics can stack one accent on another.
        can_stack = base.isascii() and all(in_math)
        return _nested(base, ["mathrm", *in_math, "ensuremath"]) if can_stack else None
    if above and base in "ij":
        base = "\\" + base  # The accent takes the place of the dot.
    form = _nested(base, above + below)
    return _in_t1(form) if _OGONEK in below else form


def _by_plain_characters(character: str) -> str | None:
    """Write a superscript, a ligature, a wide letter or the like by its plain characters."""
    plain = _LOOKALIKES.get(character, unicodedata.normalize("NFKC", character))
    if plain == character or any(_form(letter) is None for letter in _LETTER.findall(plain)):
        return None
    kind = unicodedata.decomposition(character).partition(" ")[0]
    if kind == "<fraction>":
        top, slash, bottom = plain.partition("⁄")
        return rf"\textsuperscript{{{top}}}{slash}\textsubscript{{{bottom}}}"
    return f"{_SCRIPTS[kind]}{{{escape(plain)}}}" if kind in _SCRIPTS else escape(plain)


def _nested(inner: str, commands: list[str]) -> str:
    """Wrap text in commands, the first of them innermost."""
    for command in commands:
        inner = f"\\{command}{{{inner}}}"
    return inner


def _in_t1(form: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont {form}}}"


def _stand_in(run: str) -> str:
    """Show characters as themselves in an engine that reads Unicode, and else as code points."""
    codes = "{[}" + " ".join(f"U+{ord(character):04X}" for character in run) + "{]}"
    # No engine sets control characters (Cc) or halves of surrogate pairs (Cs).
    if any(unicodedata.category(character) in ("Cc", "Cs") for character in run):
        return codes
    itself = "".join(_RESERVED.get(character, character) for character in run)
    # Only XeLaTeX and LuaLaTeX define \Umathcode.
    return rf"{{\ifdefined\Umathcode{{{itself}}}\else{codes}\fi}}"
