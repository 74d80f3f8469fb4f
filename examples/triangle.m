% Three buses in a ring, as a MATPOWER case. Two plants serve one town, and the line from bus 1 to it is tight.
%     gne-envs solve examples/triangle.m --set load_scale=1
function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;

% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1  3  0    0  0  0  1  1  0  230  1  1.1  0.9;
    2  2  0    0  0  0  1  1  0  230  1  1.1  0.9;
    3  1  100  0  0  0  1  1  0  230  1  1.1  0.9;
];
% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1  0  0  0  0  1  100  1  200  0;
    3  0  0  0  0  1  100  0  50   0;
    2  0  0  0  0  1  100  1  200  0;
];

% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
    1  2  0  0.2  0  0    0  0  0  0  1  -360  360;
    1  3  0  0.2  0  30   0  0  0  0  1  -360  360;
    2  3  0  0.2  0  100  0  0  0  0  1  -360  360;
];

% model startup shutdown n c2 c1 c0
mpc.gencost = [
    2  0  0  3  0     10  0;
    2  0  0  3  0     50  0;
    2  0  0  3  0.25  20  0;
];
