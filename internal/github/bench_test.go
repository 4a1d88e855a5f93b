package github

import (
	"runtime"
	"testing"
)

func heapInUse() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// BenchmarkInstallation measures what an installation keeps in memory once it has a token and one cached answer.
func BenchmarkInstallation(b *testing.B) {
	f := inMemory(Options{}, fine)
	before, id := heapInUse(), int64(100)
	for b.Loop() {
		id++
		must(Get[thing](b.Context(), f.Installation(id), "/x"))
	}
	b.ReportMetric(float64(heapInUse()-before)/float64(b.N), "kept-B/op")
	runtime.KeepAlive(f)
}

func BenchmarkGet(b *testing.B) {
	f := inMemory(Options{}, fine)
	for b.Loop() {
		must(Get[thing](b.Context(), f.org, "/x"))
	}
}
