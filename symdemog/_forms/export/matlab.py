"""A function file for MATLAB and Octave, for vectors of draws."""

from __future__ import annotations

from collections.abc import Iterable

from symdemog._forms.export.expressions import listed
from symdemog._forms.export.function import Function

_HELPERS = {
    "as_draws": """\
function [n, varargout] = as_draws(given, names, parameters)
    % The arguments as columns of one length. A struct or a table stands for its fields.
    if nargin < 3, parameters = names; end
    if numel(given) == 1 && (isstruct(given{1}) || isa(given{1}, 'table'))
        whole = given{1};
        if isstruct(whole)
            keys = fieldnames(whole);
        else
            keys = whole.Properties.VariableNames;
        end
        given = cell(size(names));
        for k = 1:numel(names)
            key = parameters{k};
            if ~any(strcmp(keys, key)), key = names{k}; end
            if ~any(strcmp(keys, key)), error('Give numbers for %s.', parameters{k}); end
            given{k} = [whole.(key)];
        end
    end
    if numel(given) ~= numel(names) || ~all(cellfun(@(x) isnumeric(x) || islogical(x), given))
        error('Give numbers for each parameter, or one struct or table.');
    end
    sizes = cellfun(@numel, given);
    n = unique(sizes(sizes ~= 1));
    if numel(n) > 1, error('The draws differ in length: %s.', mat2str(n)); end
    if isempty(n), n = 1; end
    varargout = cellfun(@(x) double(x(:)) + zeros(n, 1), given, 'UniformOutput', false);
end""",
    "as_result": """\
function x = as_result(entries, n, holds, shape)
    % A row for each draw, which is NaN where the form does not hold. A single draw has no row.
    x = zeros(n, numel(entries));
    for k = 1:numel(entries), x(:, k) = entries{k}; end
    x(~holds & true(n, 1), :) = NaN;
    x = permute(reshape(x, n, shape(2), shape(1)), [1, 3, 2]);
    if n == 1, x = reshape(x, shape); end
end""",
    # A parameter may be called cell.
    "no_entries": """\
function a = no_entries(n)
    a = cell(n);
end""",
    "are_rates": """\
function fine = are_rates(a)
    % Whether no entry is negative, missing or huge. The matrix is a cell array, with [] for 0.
    fine = true;
    for k = find(~cellfun('isempty', a(:)'))
        fine = fine & a{k} > -1e-12 & a{k} < 1e150;
    end
end""",
    "is_above": """\
function above = is_above(z, a)
    % Whether z is above the largest eigenvalue: just then all pivots of zI - A are positive.
    above = true;
    present = ~cellfun('isempty', a);
    a(~present) = {0};
    for k = size(a, 1):-1:1
        pivot = z - a{k, k};
        above = above & pivot > 0;
        for i = find(present(1:k - 1, k)')
            share = a{i, k}./pivot;
            for j = find(present(k, 1:k - 1))
                a{i, j} = a{i, j} + share.*a{k, j};
                present(i, j) = true;
            end
        end
    end
end""",
    "largest_eigenvalue": """\
function z = largest_eigenvalue(a)
    % By bisection, for all draws at once: first its power of 2, and then its 52 binary digits.
    z = 2^-512;
    for factor = 2.^(2.^(9:-1:0))
        z = z.*factor.^double(~is_above(z*factor, a));
    end
    step = z;
    for k = 1:52
        step = step/2;
        z = z + step.*~is_above(z + step, a);
    end
    z = z.*(z > 2^-512) + 0./double(are_rates(a));
end""",
    "if_real": """\
function x = if_real(x)
    % One complex draw would make all of them complex.
    x(imag(x) ~= 0) = NaN;
    x = real(x);
end""",
    "from_utf8": """\
function text = from_utf8(bytes)
    text = native2unicode(uint8(bytes), 'UTF-8');
end""",
    "weighted": """\
function y = weighted(weight, x)
    % The product, in which 0 times the logarithm of 0 is 0.
    y = weight.*x;
    y(weight == 0 & true(size(y))) = 0;
end""",
}


class Matlab(Function):
    language, comment, statement, continued = "matlab", "%", "{} = {};", " ..."
    times, over, raised, helpers = ".*", "./", ".^", _HELPERS

    def call(self, function: str, *operands: str) -> str:
        text = super().call(function, *operands)
        return text if function in ("exp", "abs") else f"{self.helper('if_real')}({text})"

    def quoted(self, text: str) -> str:
        if text.isascii() and text.isprintable():
            return "'" + text.replace("'", "''") + "'"
        return f"{self.helper('from_utf8')}([{listed(map(str, text.encode(errors='replace')))}])"

    def _strings(self, texts: Iterable[str]) -> str:
        return f"{{{listed(map(self.quoted, texts))}}}"

    def write_matrix(self, name: str, rows: list[dict[int, str]]) -> None:
        self.assign(name, f"{self.helper('no_entries')}({len(rows)})")
        for i, row in enumerate(rows, 1):
            for j, text in row.items():
                self.assign(f"{name}{{{i}, {j + 1}}}", text)

    def source(self) -> str:
        given, n, labels, entries = map(self.fresh, ("given", "n", "labels", "entries"))
        arguments = [*self.arguments]
        names = [arguments]
        names += [own] if (own := [*self.arguments.values()]) != arguments else []
        self.assign(given, f"{{{arguments[0]}}}" if arguments else "varargin")
        if arguments[1:]:
            self.lines += self.broken(f"if nargin > 1, {given} = {{{listed(arguments)}}}; end")
        reading = f"{self.helper('as_draws')}({listed([given, *map(self._strings, names)])})"
        self.assign(f"[{listed([n, *arguments])}]", reading)
        holds = self.write_steps() or "1"
        self.lines += [f"{entries} = {{", *self.entry_lines("", ""), "};"]
        shape = [*self.sheet.shape, 1, 1][:2]
        self.assign("result", f"{self.helper('as_result')}({entries}, {n}, {holds}, {shape})")
        self.assign(labels, f"{{{listed(map(self._strings, self.labels))}}}")
        first = f"function [result, {labels}] = {self.title}({listed(arguments) or 'varargin'})"
        main = [*self.broken(first), *self.indented(self.header() + self.lines), "end"]
        return "\n\n".join(["\n".join(main), *self.helper_sources()])
