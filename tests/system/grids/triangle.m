function mpc = triangle
% Three buses joined by equal lines. Cheap power at bus 10 and dear power at bus 20 serve bus 30.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  10 3 0 0 0 0 1 1 0 110 1 1.05 0.95;
  20 2 0 0 0 0 2 1 0 110 1 1.05 0.95;
  30 1 150 0 0 0 2 1 0 110 1 1.05 0.95;
];
mpc.gen = [
  10 0 0 50 -50 1 100 1 200 0;
  20 0 0 50 -50 1 100 1 180 0;
];
mpc.branch = [
  10 20 0.01 0.1 0 0 0 0 0 0 1 -360 360;
  10 30 0.02 0.1 0 80 0 0 0 0 1 -360 360;
  20 30 0.03 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
  2 0 0 2 10 0 0 0 0 0;
  2 0 0 2 30 0 0 0 0 0;
];
