"""The compiled plant: element laws, the sparse solver and the engines that step it."""
