package main

import (
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/pprof"
	"syscall"
)

// The benchmark adds this file to cmd/plumbline when it is asked for profiles. SIGALRM writes them, and ends the server.
func init() {
	if os.Args[1] != "serve" {
		return
	}
	create := func(name string) *os.File {
		file, err := os.Create(filepath.Join(os.Getenv("PROFILES"), name))
		if err != nil {
			log.Fatal(err)
		}
		return file
	}
	if err := pprof.StartCPUProfile(create("cpu.pprof")); err != nil {
		log.Fatal(err)
	}
	end := make(chan os.Signal, 1)
	signal.Notify(end, syscall.SIGALRM)
	go func() {
		<-end
		pprof.StopCPUProfile()
		if err := pprof.WriteHeapProfile(create("heap.pprof")); err != nil {
			log.Fatal(err)
		}
		os.Exit(0)
	}()
}
