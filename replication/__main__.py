"""`make replicate`: print the tables, and write the figures to build/replication."""

from pathlib import Path

from replication import pollution, pollution_report, synthetic


def main() -> None:
    folder = Path("build/replication")
    folder.mkdir(parents=True, exist_ok=True)
    figures = {experiment.__name__: experiment() for experiment in synthetic.EXPERIMENTS}
    if pollution.files() is None:
        print(pollution.WHERE)
    else:
        results = pollution.results()
        nine = results[results["lam"] > 0]
        tables = {
            "Scenarios with a positive lambda": pollution_report.beside_the_paper(
                nine, pollution_report.PAPER_NINE
            ),
            "All 20 scenarios": pollution_report.beside_the_paper(
                results, pollution_report.PAPER_ALL
            ),
            "Differences from OLS, positive lambda": pollution_report.against_noise(nine),
            "Differences from OLS, all 20": pollution_report.against_noise(results),
        }
        for title, table in tables.items():
            print(title, table.to_string(), "", sep="\n")
        figures["pollution_differences"] = pollution_report.differences(results)
        figures["pollution_coefficients"] = pollution_report.coefficients()
        figures["pollution_path"] = pollution_report.path()
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"Wrote {len(figures)} figures to {folder}.")


main()
