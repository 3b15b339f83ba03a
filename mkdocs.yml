site_name: stream-risk
site_description: Live portfolio value at risk from Kafka
site_dir: build/site
strict: true

theme:
  name: mkdocs
  # Highlighting would load a script from another site.
  highlightjs: false

# In strict mode each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Getting started:
      - getting-started/tutorial.md
      - getting-started/glossary.md
  - How-to guides:
      - how-to/load-files.md
      - how-to/explain-risk.md
      - how-to/stress-test.md
      - how-to/backtest.md
      - how-to/diagnose.md
      - how-to/desk-screen.md
      - how-to/receive-alerts.md
      - how-to/check-a-trade.md
      - how-to/daily-report.md
      - how-to/keep-history.md
      - how-to/keep-data.md
      - how-to/deploy.md
      - how-to/connect-a-feed.md
      - how-to/secure.md
      - how-to/users.md
      - how-to/upgrade.md
      - how-to/runbook.md
      - how-to/contribute.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/python.md
      - reference/http.md
      - reference/kafka.md
      - reference/producers.md
      - reference/monitoring.md
      - reference/files.md
      - reference/markets-and-days.md
      - reference/positions.md
      - reference/instruments.md
      - reference/bonds-and-swaps.md
      - reference/options.md
      - reference/spreads-and-volatilities.md
      - reference/limits.md
      - reference/results.md
      - reference/backtest-results.md
      - reference/models-table.md
      - reference/history-tables.md
  - Explanation:
      - explanation/models.md
      - explanation/adaptive-models.md
      - explanation/heavy-tails.md
      - explanation/holidays.md
      - explanation/valuation.md
      - explanation/scorecard.md
      - explanation/validation.md
      - explanation/architecture.md
      - explanation/guarantees.md
      - explanation/performance.md
      - explanation/benchmarks.md
