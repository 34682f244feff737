"""From sweeps to posterior plots to a bias current. The sweeps here are simulated."""

import bayesgm

# A folder, a manifest or a long table of your own goes in the same place.
sweeps = bayesgm.simulate_family("ald1106", chips=5, devices=4)

fit = bayesgm.fit_family(sweeps, seed=1)
print(fit.summary())
print("Trusted:", fit.trusted, *fit.remarks(), sep="\n")

bayesgm.plots.gm(fit).savefig("gm.png")
bayesgm.plots.densities(fit).savefig("posterior.png")
bayesgm.plots.forest(fit).savefig("chips.png")

bias = bayesgm.predict(fit, gm=200e-6, gm_yield=0.99)
print(f"99 % of new devices reach 200 µS at {1e6 * bias.current:.1f} µA, with V_GS {bias.v_gs.format('V')}.")
print("A pair on one chip differs in V_GS by an SD of", bias.mismatch.v_gs.format("V"))

fit.save("tutorial")
print("Open", bayesgm.write_report(fit, "tutorial"))
