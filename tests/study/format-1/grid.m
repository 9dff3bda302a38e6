function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	220	1	1.1	0.9;
	3	1	100	20	0	0	1	1	0	220	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	100	-100	1	100	1	300	0;
];
mpc.gencost = [
	2	0	0	2	20	0;
];
mpc.branch = [
	1	3	0.01	0.1	0	80	0	0	0	0	1	-360	360;
];
