% Writes the invented files beside it: octave make.m
A = [0 3; 0.5 0.5]; U = [0 0; 0.5 0.5]; F = A - U; counts = [10 4]; title = 'a plant';
save -v7 workspace.mat A counts title
save -v4 old.mat A
save -ascii ascii.mat A
save -v6 parts.mat U F
sites = struct('U', {U, U}, 'F', {F, 2 * F});
years = cat(3, A, U + 2 * F);
cells = {A, U + 2 * F};
thin = sparse(A);
save -v7 several.mat sites years cells thin
