name: History
on:
  push:
    branches: [main]
permissions:
  contents: read
  pages: write
  id-token: write
concurrency: history
jobs:
  pages:
    runs-on: ubuntu-latest
    environment: github-pages
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: actions/cache@v6
        with:
          path: .asv/results
          key: asv-${{ github.sha }}
          restore-keys: asv-
      - run: make history docs MACHINE=github
      - run: cp -r .asv/html build/docs/benchmarks
      - uses: actions/upload-pages-artifact@v5
        with:
          path: build/docs
      - uses: actions/deploy-pages@v5
