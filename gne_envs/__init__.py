from gne_envs.equilibrium import *
