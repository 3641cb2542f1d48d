# ruff: noqa: RUF001
"""Unicode signs as commands that pdfLaTeX knows without any package."""

import unicodedata

_ASCII = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r'\texttt{"}',
    "`": r"\textasciigrave{}",
    # After a row's closing \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
# Each entry is a sign, followed by what stands for it.
_MATHEMATICS = r"""
    α\alpha β\beta γ\gamma δ\delta ε\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa λ\lambda μ\mu ν\nu
    ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\phi χ\chi ψ\psi ω\omega ϑ\vartheta
    ϖ\varpi ϱ\varrho ϝF Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi
    Ω\Omega ≤\leq ≥\geq ≦\leq ≧\geq ⩽\leq ⩾\geq ≪\ll ≫\gg ≈\approx ≃\simeq ≅\cong ∼\sim ≡\equiv
    ≍\asymp ≐\doteq ∝\propto ≺\prec ≻\succ ≼\preceq ≽\succeq ⪯\preceq ⪰\succeq ≔:= ≕=: ∶:
    ≲\stackrel{<}{\sim} ≳\stackrel{>}{\sim} ≶\stackrel{<}{>} ≷\stackrel{>}{<}
    ≜\stackrel{\triangle}{=} ≝\stackrel{\mathrm{def}}{=} ∈\in ∊\in ∋\ni ⊂\subset ⊃\supset
    ⊆\subseteq ⊇\supseteq ⊥\perp ⟂\perp ⫫\perp\!\!\!\perp ∥\parallel ‖\| ∣\mid ⊢\vdash ⊣\dashv
    ⊨\models ⊤\top −- ±\pm ∓\mp ×\times ÷\div ·\cdot ⋅\cdot ∙\bullet •\bullet ∘\circ ∗\ast ⋆\star
    ★\star ⋄\diamond ∕/ ⁄/ ∖\setminus ⊕\oplus ⊖\ominus ⊗\otimes ⊘\oslash ⊙\odot ∩\cap ∪\cup ∧\wedge
    ∨\vee ¬\neg ∑\sum ∏\prod ∫\int ∮\oint ⋂\bigcap ⋃\bigcup √\surd ∂\partial ∇\nabla ∆\Delta
    △\triangle ▽\bigtriangledown ∞\infty ∅\emptyset ∀\forall ∃\exists ∠\angle ℓ\ell ℏ\hbar ℵ\aleph
    ′{}' ⟨\langle ⟩\rangle 〈\langle 〉\rangle ⌈\lceil ⌉\rceil ⌊\lfloor ⌋\rfloor ⋯\cdots ⋮\vdots
    ←\leftarrow →\rightarrow ↑\uparrow ↓\downarrow ↔\leftrightarrow ↕\updownarrow ↗\nearrow
    ↘\searrow ↙\swarrow ↖\nwarrow ⇐\Leftarrow ⇒\Rightarrow ⇑\Uparrow ⇓\Downarrow ⇔\Leftrightarrow
    ⇕\Updownarrow ↦\mapsto ↩\hookleftarrow ↪\hookrightarrow ⇌\rightleftharpoons ⟵\longleftarrow
    ⟶\longrightarrow ⟷\longleftrightarrow ⟸\Longleftarrow ⟹\Longrightarrow ⟺\Longleftrightarrow
    ⟼\longmapsto ✓\surd ✗\times
"""
_TEXT = r"""
    ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX ϜF ‐- ‒\textendash{} –\textendash{} —\textemdash{}
    ―\textemdash{} ‘\textquoteleft{} ’\textquoteright{} “\textquotedblleft{} ”\textquotedblright{}
    …\dots{} °\textdegree{} ‰\textperthousand{} ‱\textpertenthousand{} †\dag{} ‡\ddag{} §\S{} ¶\P{}
    €\texteuro{} £\pounds{} ¥\textyen{} ¢\textcent{} ¤\textcurrency{} ₩\textwon{} ₦\textnaira{}
    ₱\textpeso{} ₫\textdong{} ₤\textlira{} ₡\textcolonmonetary{} ₲\textguarani{} ฿\textbaht{}
    ₹INR ₽RUB ₺TRY ₪ILS ₴UAH ₸KZT ₵GHS ₿BTC ¨\"{} ´\'{} ¯\={} ¸\c{} ˜\~{}
"""
_SIGNS = {entry[0]: entry[1:] for entry in _TEXT.split()} | {
    entry[0]: rf"\ensuremath{{{entry[1:]}}}" for entry in _MATHEMATICS.split()
}
_ACCENTS = {
    unicodedata.lookup(f"COMBINING {name}"): command
    for name, command in {
        "CIRCUMFLEX ACCENT": "hat",
        "MACRON": "bar",
        "OVERLINE": "bar",
        "TILDE": "tilde",
        "DOT ABOVE": "dot",
        "DIAERESIS": "ddot",
        "ACUTE ACCENT": "acute",
        "GRAVE ACCENT": "grave",
        "BREVE": "breve",
        "CARON": "check",
        "RIGHT ARROW ABOVE": "vec",
    }.items()
}
_SLASH = "\N{COMBINING LONG SOLIDUS OVERLAY}"
_RAISED = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def _symbol(character: str) -> str:
    """Letters, Greek apart, are left to the engine."""
    if character.isascii():
        return _ASCII.get(character, character)
    if character in _SIGNS:
        return _SIGNS[character]
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    if category == "Cf" and "JOINER" not in name:  # invisible, such as a byte-order mark
        return ""
    kind = unicodedata.decomposition(character).partition(" ")[0]
    is_sign = category in ("Sm", "Sc") or "ARROW" in name or "HARPOON" in name
    is_respelt = character < "\u2e80" and (
        category[0] != "L" or name.startswith(("GREEK", "MICRO"))
    )
    if kind and (is_sign or is_respelt or kind in (*_RAISED, "<font>")):
        spelt = escape(unicodedata.normalize("NFKD", character))
        return rf"\{_RAISED[kind]}{{{spelt}}}" if kind in _RAISED else spelt
    if is_sign:  # no standard font has it, and its name is better than an error
        return f"({name.lower()})"
    return "-" if category == "Pd" and character < "\u2e80" else character


def escape(text: str) -> str:
    """LaTeX that prints ``text``. A combining mark, such as a hat, goes on the sign before."""
    parts: list[str] = []
    for character in text:
        if character == _SLASH and parts:
            parts[-1] = rf"\ensuremath{{\not{parts[-1]}}}"
        elif character in _ACCENTS and parts and parts[-1].isascii():
            parts[-1] = rf"\ensuremath{{\{_ACCENTS[character]}{{\mbox{{{parts[-1]}}}}}}}"
        elif not (unicodedata.combining(character) and parts and parts[-1].startswith("\\")):
            parts.append(_symbol(character))
    return "".join(parts)
