"""Files in CPLEX's LP format, and in the dialects of it that other tools write."""

import re
from math import inf, isfinite
from pathlib import Path

from worker.datasets.programs import lp_dialects, lp_headings, lp_names, lp_runs
from worker.datasets.programs.draft import (
    Draft,
    LineError,
    number_in,
    require_attainable,
    shown,
    store,
)
from worker.datasets.programs.lp_headings import Heading, Section
from worker.datasets.programs.lp_tokens import (
    CPLEX_TOKEN,
    END_OF_FILE,
    INFINITIES,
    PUNCTUATION,
    RELATIONS,
    SIGNS,
    SPACED_TOKEN,
    Tokens,
)
from worker.datasets.reading import Reading, refusal
from worker.datasets.unpack import head

_MIRRORED = {"<": ">", ">": "<", "=": "="}
_GLPK_CONSTANT = re.compile(r"\* constant term = (\S+) \*\\")
_EMPTY_INTEGER_SECTIONS = ("bin", "gen", "semi", "end", END_OF_FILE)
"""Older versions of HiGHS end every file so, even one with a variable called `gen`."""
_NOT_A_NAME = re.compile(r"[,;]|\((?![^-+()]*\))")
"""A word that starts so comes from a decimal comma, a semicolon or a sum in parentheses."""


def read(path: Path, reading: Reading) -> None:
    start = head(path).decode(errors="ignore")
    if lp_dialects.is_lp_solve(start):
        raise refusal(
            "it is in lp_solve's format, and only CPLEX's LP format is read. Convert it with "
            "`lp_solve -parse model.lp -wfmps model.mps`"
        )
    if lp_dialects.is_emptied_by_glpk(start):
        raise refusal("GLPK leaves an LP file empty if the program has no rows. Write it as MPS")
    try:
        if lp_dialects.has_spaced_tokens(start):
            draft = _parse_spaced(path)
        else:
            draft = _Parser(_tokens(path, CPLEX_TOKEN)).parse()
    except LineError as error:
        raise error.refusal(path) from None
    if lp_dialects.omits_infinite_lower_bounds(start):
        _free_below(draft)
    store(draft, reading)


def _free_below(draft: Draft) -> None:
    """Removes the lower bound of 0 from each variable that has only an upper bound stated."""
    freed = [column for column in draft.x_upper if column not in draft.x_lower]
    if not freed:
        return
    draft.x_lower |= dict.fromkeys(freed, -inf)
    draft.guess(
        f"{len(freed)} variable(s), such as {shown(list(draft.variables)[freed[0]])}, have only "
        "an upper bound, so they are unbounded below, as OR-Tools means. Other solvers take the "
        "lower bound for 0"
    )


def _tokens(path: Path, pattern: re.Pattern[str]) -> Tokens:
    with path.open(encoding="utf-8") as file:
        return Tokens(file, pattern, lp_headings.FIRST_WORDS)


def _parse_spaced(path: Path) -> Draft:
    """Reads a tool's file word by word, unless a person seems to have edited it since."""
    try:
        tokens = _tokens(path, SPACED_TOKEN)
        draft = _Parser(tokens).parse()
        lp_names.check_compound(draft, tokens)
    except LineError as spaced_error:
        try:
            draft = _Parser(_tokens(path, CPLEX_TOKEN)).parse()
        except LineError as error:
            raise max(spaced_error, error, key=lambda one: one.line) from None
        draft.guess(
            f"Words such as 2x or a-b are read as expressions and not as names, because of line "
            f"{spaced_error.line}"
        )
    return draft


class _Parser:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._draft = Draft()

    def parse(self) -> Draft:
        tokens = self._tokens
        heading = lp_headings.spelled(tokens)
        if heading is None:
            raise LineError(tokens.line(), "expected Minimize, Maximize or Subject To")
        if heading.section in (Section.MINIMISE, Section.MAXIMISE):
            self._draft.maximise = heading.section is Section.MAXIMISE
            self._skip_heading(heading)
            heading = self._objective()
        while heading.section is not Section.END:
            heading = self._section(heading)
        self._skip_heading(heading)
        if tokens.peek() != END_OF_FILE:
            raise tokens.error("this comes after `end`")
        self._add_commented_constant()
        lp_names.require_no_quotients(self._draft, tokens)
        lp_names.warn_of_slips(self._draft)
        return self._draft

    def _skip_heading(self, heading: Heading) -> None:
        tokens = self._tokens
        tokens.skip(heading.length)
        # Gurobi puts a level of laziness after `Lazy Constraints`, and people put a colon.
        if tokens.starts_line():
            return
        has_level = tokens.peek() in ("1", "2", "3") and tokens.starts_line(1)
        if tokens.peek() == ":" or (has_level and heading.length > 1):
            tokens.skip(1)

    def _section(self, heading: Heading) -> Heading:
        """Reads a section after the objective, and returns the next one's heading."""
        section = heading.section
        if section in (Section.MINIMISE, Section.MAXIMISE):
            raise self._tokens.error("there can be one objective only, and it must come first")
        if section is Section.INTEGERS:
            return self._integers(heading)
        if section is Section.USER_CUTS:
            self._draft.guess("The user cuts are kept as ordinary constraints")
        self._skip_heading(heading)
        while (following := lp_headings.before_statement(self._tokens)) is None:
            if section in (Section.CONSTRAINTS, Section.USER_CUTS):
                if not lp_runs.read_rows(self._tokens, self._draft):
                    self._constraint()
            elif section is Section.BOUNDS:
                if not lp_runs.read_bounds(self._tokens, self._draft):
                    self._bound()
            else:
                raise self._tokens.error(f"{section.value} are not supported")
        return following

    def _unexpected(self, expected: str) -> LineError:
        return self._tokens.error(f"expected {expected}, but found {shown(self._tokens.peek())}")

    def _product_error(self, if_quadratic: str) -> LineError:
        """The error at a * or a ^ after a variable. A product such as `x * 2` is not quadratic."""
        tokens = self._tokens
        if tokens.peek() == "*" and tokens.number(1) is not None:
            return tokens.error("a coefficient must come before its variable")
        return tokens.error(if_quadratic)

    # The parts of a statement.

    def _is_name(self, ahead: int = 0) -> bool:
        return self._tokens.peek(ahead) not in PUNCTUATION and self._tokens.number(ahead) is None

    def _name(self) -> str:
        if not self._is_name() or _NOT_A_NAME.match(self._tokens.peek()):
            raise self._unexpected("a variable")
        return self._tokens.take()

    def _label(self) -> str | None:
        tokens = self._tokens
        if tokens.peek(1) != ":" or tokens.peek() in PUNCTUATION:
            return None
        label = tokens.take()
        tokens.skip(1)
        return label

    def _sign(self) -> float:
        sign = 1.0
        while self._tokens.peek() in SIGNS:
            if self._tokens.take() == "-":
                sign = -sign
        return sign

    def _coefficient(self) -> float | None:
        coefficient = self._tokens.number()
        if coefficient is None:
            return None
        if not isfinite(coefficient):
            raise self._tokens.error("a coefficient must be finite")
        self._tokens.skip(2 if self._tokens.peek(1) == "*" else 1)
        return coefficient

    def _value_length(self, ahead: int = 0) -> int:
        """How many tokens the number or infinity at `ahead` takes with its signs, or 0 if none."""
        signs = 0
        while self._tokens.peek(ahead + signs) in SIGNS:
            signs += 1
        is_infinity = self._tokens.peek(ahead + signs).lower() in INFINITIES
        if is_infinity or self._tokens.number(ahead + signs) is not None:
            return signs + 1
        return 0

    def _value(self) -> float:
        if not self._value_length():
            raise self._unexpected("a number")
        sign = self._sign()
        size = self._tokens.number()
        self._tokens.skip(1)
        return sign * (inf if size is None else size)

    def _relation(self) -> str:
        if self._tokens.peek() not in RELATIONS:
            raise self._unexpected("+, -, <=, >= or =")
        return RELATIONS[self._tokens.take()]

    def _opens_with_limit(self) -> bool:
        """Whether a statement begins as `1 <= x` does, and not as `inf <= 1` or `0 <= 1` do."""
        tokens = self._tokens
        length = self._value_length()
        if not length or tokens.peek(length) not in RELATIONS:
            return False
        second_length = self._value_length(length + 1)
        after = length + 1 + second_length
        if not second_length or tokens.peek(after) in RELATIONS:
            return True
        # In `1 <= inf` the word is a variable, unless the first value is a bare `inf` too.
        if tokens.peek(after - 1).lower() in INFINITIES:
            return self._tokens.number(length - 1) is not None or length > 1
        # The second number begins an expression if more of that follows on the same line.
        if tokens.starts_line(after) or tokens.peek(after + 1) == ":":
            return False
        return self._is_name(after) or tokens.peek(after) in (*SIGNS, "*")

    def _leading_limit(self) -> dict[str, float]:
        """The limit before an expression, if any, by the relation of the expression to it."""
        if not self._opens_with_limit():
            return {}
        value = self._value()
        return {_MIRRORED[self._relation()]: value}

    def _add_trailing_limit(self, limits: dict[str, float]) -> None:
        """Reads the limit after an expression. It may be left out if one came before."""
        line = self._tokens.line()
        if not limits or self._tokens.peek() in RELATIONS:
            relation = self._relation()
            if limits and {relation, *limits} != {"<", ">"}:
                raise LineError(line, "two relations must both be <=, or both be >=")
            limits[relation] = self._value()
        if "=" in limits:
            limits["<"] = limits[">"] = limits["="]
        require_attainable(limits.get(">", -inf), limits.get("<", inf), self._tokens.line(-1))

    # The objective.

    def _objective(self) -> Heading:
        tokens = self._tokens
        if "".join(map(tokens.peek, range(3))).lower().startswith("multi-objective"):
            raise tokens.error("several objectives are not supported")
        self._label()
        if heading := lp_headings.in_objective(tokens):
            return heading
        self._objective_term()
        while tokens.peek() in SIGNS:
            self._objective_term()
        heading = lp_headings.spelled(tokens)
        if heading is None:
            raise self._unexpected("+, - or Subject To")
        return heading

    def _objective_term(self) -> None:
        draft = self._draft
        sign = self._sign()
        if self._tokens.peek() == "[":
            self._quadratic_terms(sign)
            return
        coefficient = self._coefficient()
        if coefficient is None:
            coefficient = 1.0
        elif not self._is_name() or lp_headings.in_objective(self._tokens):
            draft.constant += sign * coefficient
            return
        column = draft.variable(self._name())
        draft.q[column] = draft.q.get(column, 0.0) + sign * coefficient
        if self._tokens.peek() in ("^", "*"):
            raise self._product_error("quadratic terms must stand in [ … ] / 2")

    def _quadratic_terms(self, sign: float) -> None:
        tokens, P = self._tokens, self._draft.P
        tokens.skip(1)
        terms = [] if tokens.peek() == "]" else [self._quadratic_term()]
        while tokens.peek() in SIGNS:
            terms.append(self._quadratic_term())
        scale = sign / self._closing_divisor()
        # The objective is ½xᵀPx, so a term's weight goes to both of its places in P.
        for first, second, weight in terms:
            P.add(first, second, scale * weight)
            P.add(second, first, scale * weight)

    def _closing_divisor(self) -> float:
        """Reads the `] / 2` after quadratic terms, or a bare `]`."""
        tokens = self._tokens
        if tokens.peek() == "]" and tokens.peek(1) != "/":
            self._draft.guess(
                "Quadratic terms with no / 2 after their ] are read as they stand, as Gurobi "
                "reads them. CPLEX would halve them"
            )
            tokens.skip(1)
            return 1.0
        if tokens.peek() != "]" or tokens.number(2) != 2:
            raise tokens.error("quadratic terms must end with ] / 2")
        tokens.skip(3)
        return 2.0

    def _quadratic_term(self) -> tuple[int, int, float]:
        """The positions of a product's two variables, and its weight."""
        tokens, draft = self._tokens, self._draft
        weight = self._sign()
        if (coefficient := self._coefficient()) is not None:
            weight *= coefficient
        first = draft.variable(self._name())
        if tokens.peek() == "^" and tokens.number(1) == 2:
            tokens.skip(2)
            return first, first, weight
        if tokens.peek() != "*":
            raise self._unexpected("^ 2, or * and a variable")
        tokens.skip(1)
        return first, draft.variable(self._name()), weight

    def _add_commented_constant(self) -> None:
        """GLPK's own grammar has no constant, so it writes the objective's as a comment."""
        for comment in self._tokens.comments:
            found = _GLPK_CONSTANT.match(comment)
            constant = number_in(found[1]) if found else None
            if constant is not None and isfinite(constant):
                self._draft.constant += constant
                self._draft.guess(
                    f"The objective includes the constant {constant:g}, from GLPK's comment"
                )
                return

    # The other sections.

    def _constraint(self) -> None:
        tokens = self._tokens
        name = self._label()
        if name and name.lower() == "bounds" and tokens.starts_line():
            self._draft.guess(f"`{name}:` is read as a row's name. A heading has no colon")
        limits = self._leading_limit()
        if tokens.peek() not in RELATIONS:
            self._constraint_term()
        while tokens.peek() in SIGNS:
            self._constraint_term()
        self._add_trailing_limit(limits)
        self._require_end_of_constraint()
        self._draft.add_row(name, limits.get(">", -inf), limits.get("<", inf))

    def _constraint_term(self) -> None:
        tokens, draft = self._tokens, self._draft
        sign = self._sign()
        coefficient = self._coefficient()
        if tokens.peek() == "[":
            raise tokens.error("quadratic constraints are not supported")
        if coefficient is None:
            coefficient = 1.0
        elif not self._is_name():
            if tokens.peek() == "/" or (tokens.number() is not None and not tokens.starts_line()):
                raise tokens.error("a coefficient must be one decimal number")
            # JuMP writes an empty row as 0. Any other number is a variable to some solvers.
            if coefficient:
                reason = "a constant on the left of a constraint must be moved to the right"
                raise LineError(tokens.line(-1), reason)
            return
        draft.A.add(len(draft.row_names), draft.variable(self._name()), sign * coefficient)
        if tokens.peek() in ("^", "*"):
            raise self._product_error("quadratic constraints are not supported")

    def _require_end_of_constraint(self) -> None:
        """What follows on the same line must be a heading or another whole constraint."""
        tokens = self._tokens
        if tokens.peek() == "->":
            raise tokens.error("indicator constraints are not supported")
        if tokens.starts_line() or tokens.peek(1) == ":" or lp_headings.before_statement(tokens):
            return
        ahead = 0
        while not tokens.starts_line(ahead) and tokens.peek(ahead) != ":":
            if tokens.peek(ahead) in RELATIONS:
                # `x >= 2 y >= 0` may have been meant as a chain.
                self._draft.guess(
                    f"Line {tokens.line()} is read as several constraints, each with one number "
                    "on its right"
                )
                return
            ahead += 1
        raise tokens.error("the right side of a constraint must be one number")

    def _bound(self) -> None:
        tokens, draft = self._tokens, self._draft
        limits = self._leading_limit()
        column = draft.bounded_variable(self._name())
        if not limits and tokens.peek().lower() == "free":
            tokens.skip(1)
            limits = {">": -inf, "<": inf}
        elif not limits and tokens.peek() not in RELATIONS:
            raise LineError(tokens.line(-1), "a bound is one variable, with <=, >=, = or `free`")
        else:
            self._add_trailing_limit(limits)
        if ">" in limits:
            draft.x_lower[column] = limits[">"]
        if "<" in limits:
            draft.x_upper[column] = limits["<"]

    def _integers(self, heading: Heading) -> Heading:
        """Reads a list of integer variables, and returns the next section's heading.

        A word that is both a heading and a variable is taken for the variable. Otherwise that
        variable would pass for continuous, and the program would be relaxed in silence.
        """
        tokens = self._tokens
        upcoming = tuple(map(tokens.peek, range(len(_EMPTY_INTEGER_SECTIONS))))
        if upcoming == _EMPTY_INTEGER_SECTIONS:
            tokens.skip(upcoming.index("end"))
            return Heading(Section.END, 1)
        kind = tokens.peek().lower()
        self._skip_heading(heading)
        while True:
            following = lp_headings.spelled(tokens)
            is_variable = tokens.peek() in self._draft.variables and tokens.peek(1) != END_OF_FILE
            if following and (following.length > 1 or not is_variable):
                return following
            line = tokens.line()
            name = self._name()
            column = self._draft.variable(name)
            self._draft.integers.setdefault(name, line)
            if kind.startswith("bin"):
                self._draft.binaries.add(column)
            elif kind.startswith("semi"):
                self._draft.semicontinuous.add(column)
