// The work of shared_bench.cc on goroutines. Usage: go_peer SHAPE CAPACITY MESSAGES PROCESSORS
// It does the work twice, and prints the seconds that the second time took.
package main

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"
)

const many = 4

func sendAll(to []chan int, count int) int {
	for word := 1; word <= count; word++ {
		if len(to) == 1 {
			to[0] <- word
			continue
		}
		select {
		case to[0] <- word:
		case to[1] <- word:
		case to[2] <- word:
		case to[3] <- word:
		}
	}
	return -count * (count + 1) / 2
}

func receiveAll(from []chan int, count int) (sum int) {
	for ; count > 0; count-- {
		var word int
		if len(from) == 1 {
			word = <-from[0]
		} else {
			select {
			case word = <-from[0]:
			case word = <-from[1]:
			case word = <-from[2]:
			case word = <-from[3]:
			}
		}
		sum += word
	}
	return sum
}

func run(shape string, capacity, messages int) time.Duration {
	counts := map[string]struct{ channels, senders, receivers int }{
		"one_to_one":      {1, 1, 1},
		"many_to_one":     {1, many, 1},
		"many_to_many":    {1, many, many},
		"select_receiver": {many, many, 1},
		"select_both":     {many, many, many},
	}[shape]
	channels := make([]chan int, counts.channels)
	for i := range channels {
		channels[i] = make(chan int, capacity)
	}

	sums := make(chan int, counts.senders+counts.receivers)
	start := time.Now()
	for i := 0; i < counts.senders; i++ {
		to := channels
		if shape == "select_receiver" {
			to = channels[i : i+1]
		}
		go func() { sums <- sendAll(to, messages/counts.senders) }()
	}
	for i := 0; i < counts.receivers; i++ {
		go func() { sums <- receiveAll(channels, messages/counts.receivers) }()
	}
	balance := 0
	for i := 0; i < cap(sums); i++ {
		balance += <-sums
	}
	if balance != 0 || len(channels) == 0 {
		panic("an unknown shape, or a wrong sum")
	}
	return time.Since(start)
}

func number(position int) int {
	value, err := strconv.Atoi(os.Args[position])
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	runtime.GOMAXPROCS(number(4))
	run(os.Args[1], number(2), number(3))
	fmt.Println(run(os.Args[1], number(2), number(3)).Seconds())
}
