function mpc = street
% A source, a transformer and two laterals. The generator at bus 40 is dearer than the source.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    10 3 0   0   0 0 1 1 0 11 1 1.02 1.02;
    20 1 0.5 0.2 0 0 1 1 0 11 1 1.1 0.9;
    30 1 1   0.4 0 0 1 1 0 11 1 1.1 0.9;
    40 1 2   0.6 0 0 2 1 0 11 1 1.1 0.9;
    50 1 0.5 0.1 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 10  -10  1.02 100 1 10 0;
    40 0 0 0.2 -0.2 1    100 1 3  0;
];
mpc.branch = [
    10 20 0.01 0.04 0 0 0 0 0.99 0 1 -360 360;
    20 30 0.06 0.05 0 0 0 0 0    0 1 -360 360;
    40 30 0.08 0.06 0 0 0 0 0    0 1 -360 360;
    20 50 0.05 0.05 0 0 0 0 0    0 1 -360 360;
    50 40 0.1  0.1  0 0 0 0 0    0 0 -360 360;
];
mpc.gencost = [
    2 0 0 2 20 0 0 0 0 0;
    2 0 0 2 50 0 0 0 0 0;
];
define_constants;
