from ofdma_bench.cli import main

main()
