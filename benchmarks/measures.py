"""How true the a- and b-wave are on noisy averages, beside the plain lowest and highest sample.

Run as `python benchmarks/measures.py`. The response is simulated, so its measures are known.
"""

import numpy as np

from stream_filters.erg import Average, measure
from stream_filters.erg.average import baseline_span

RATE_HZ, SWEEPS, TRIALS = 2000, 16, 400
MS = np.arange(-200, 501) * 1000 / RATE_HZ
RESPONSE = 110 * np.exp(-0.5 * ((MS - 50) / 11) ** 2) - 60 * np.exp(-0.5 * ((MS - 15) / 4) ** 2)


def average(rng, response, noise_uv, sweeps=SWEEPS):
    """Half the noise's power is white, and half falls with frequency as an electrode's does."""
    hz = np.maximum(np.fft.rfftfreq(4 * len(MS), 1 / RATE_HZ), 1)
    gain = np.sqrt(0.5 + 0.5 / hz / np.mean(1 / hz))
    noise = np.fft.irfft(gain * np.fft.rfft(rng.normal(size=(sweeps, 4 * len(MS)))))
    parts = response + noise_uv * np.sqrt(sweeps) * noise[:, : len(MS)]
    parts -= parts[:, (MS >= -20) & (MS < 0)].mean(axis=1, keepdims=True)
    return Average("OD", "", MS, parts.mean(axis=0), parts_uv=parts, part_sizes=np.ones(sweeps))


def extremes(trace):
    trough = trace[(MS > 4) & (MS < 30)].min()
    return {"a": -trough, "b": trace[(MS > 30) & (MS < 100)].max() - trough}


def main():
    rng = np.random.default_rng(0)
    true_uv, true_ms = extremes(RESPONSE), {"a": MS[RESPONSE.argmin()], "b": MS[RESPONSE.argmax()]}
    print(
        "| Noise, µV RMS | Wave | Found | Amplitude | Time, ms | Interval holds | Extreme sample |"
    )
    print("|---|---|---|---|---|---|---|")
    for noise_uv in 1, 3, 8:
        averages = [average(rng, RESPONSE, noise_uv) for _ in range(TRIALS)]
        measured = [measure(one) for one in averages]
        for name, uv in true_uv.items():
            waves = [wave for measures in measured if (wave := getattr(measures, name))]
            errors = 100 * (np.array([wave.uv for wave in waves]) / uv - 1)
            lags = np.array([wave.ms for wave in waves]) - true_ms[name]
            held = np.mean([wave.interval_uv[0] <= uv <= wave.interval_uv[1] for wave in waves])
            plain = np.mean([extremes(one.mean_uv)[name] for one in averages]) / uv - 1
            print(
                f"| {noise_uv} | {name} | {len(waves) / TRIALS:.0%} "
                f"| {errors.mean():+.1f} ± {errors.std():.1f}% "
                f"| {lags.mean():+.1f} ± {lags.std():.1f} | {held:.0%} | {plain:+.1%} |"
            )
    for sweeps in 1, SWEEPS:
        empty = [measure(average(rng, 0, 3, sweeps)) for _ in range(5 * TRIALS)]
        share = np.mean([bool(measures.a or measures.b) for measures in empty])
        print(f"\nWith no response and {sweeps} sweeps, {share:.1%} of averages give a number.")
    for first_ms, last_ms, kind in (-20, 180, "flash"), (0, 100, "flash"), (0, 150, "pattern"):
        inside, count = (first_ms <= MS) & (last_ms >= MS), 0
        for _ in range(TRIALS):
            trace = average(rng, 0, 3, 1).mean_uv[inside]
            trace -= trace[baseline_span(MS[inside])].mean()
            measures = measure(Average("OD", "", MS[inside], trace), kind=kind)
            count += bool(measures.a or measures.b)
        print(f"So do {count / TRIALS:.0%} of {kind} traces from {first_ms} to {last_ms} ms.")


if __name__ == "__main__":
    main()
