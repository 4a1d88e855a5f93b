package e2e

import (
	"bufio"
	"compress/gzip"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/audit"
	"github.com/plumbline-app/plumbline/internal/audit/query"
	"github.com/plumbline-app/plumbline/internal/store"
)

var auditBenchEntries = flag.Int("audit.entries", 1_000_000, "how many entries BenchmarkAudit archives")

// auditBenchExport writes one org's entries for 2025. A few actors, actions and repositories have most of them.
func auditBenchExport(w *world, org int, count int) string {
	path := filepath.Join(w.Dir, fmt.Sprint(org, ".json.gz"))
	file, err := os.Create(path)
	must(w.t, err)
	out, _ := gzip.NewWriterLevel(file, gzip.BestSpeed)
	random := rand.New(rand.NewPCG(1, uint64(org)))
	skewed := func(n uint64) func() uint64 { return rand.NewZipf(random, 1.1, 1, n).Uint64 }
	actor, category, verb, repo := skewed(2000), skewed(30), skewed(10), skewed(500)
	start, step := time.Date(2025, 1, 1, 0, 0, 0, 0, time.UTC), 365*24*time.Hour/time.Duration(count)
	for i := range count {
		at := start.Add(time.Duration(i) * step).UnixMilli()
		fmt.Fprintf(out, `{"@timestamp":%d,"_document_id":"%022x","action":"category%d.verb%d","actor":"user%d","actor_id":583231,"actor_is_bot":false,`+
			`"actor_location":{"country_code":"US"},"business":"acme","business_id":4711,"created_at":%d,"operation_type":"modify","org":"org%d","org_id":9919,`+
			`"repo":"org%d/repo%d","repo_id":1296269,"public_repo":false,"user_agent":"Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"}`+"\n",
			at, random.Uint64(), category(), verb(), actor(), at, org, org, repo())
	}
	must(w.t, out.Close())
	must(w.t, file.Close())
	return path
}

// BenchmarkAudit imports a year of four orgs, and measures the first page of 50 results and a full export.
func BenchmarkAudit(b *testing.B) {
	for _, database := range []string{"sqlite", "postgres"} {
		b.Run(database, func(b *testing.B) {
			w := newWorld(b)
			if database == "postgres" {
				w.Postgres()
			}
			began := time.Now()
			for org := range 4 {
				output, err := w.command(b.Context(), "audit", "import", "--org", fmt.Sprint("org", org), auditBenchExport(w, org, *auditBenchEntries/4)).CombinedOutput()
				if err != nil {
					b.Fatalf("%v: %s", err, output)
				}
			}
			b.Logf("imported in %s", time.Since(began).Round(time.Second))
			for _, format := range []string{"json", "csv"} {
				b.Run("export="+format, func(b *testing.B) { auditBenchFullExport(b, w, format) })
			}
			db := w.Store()
			for _, text := range []string{
				"actor:user0", "actor:user1999", "actor:nobody", "actor:user0 actor:user1", "action:category0", "action:category30.verb10",
				"repo:org2/repo0", "repo:org2/repo499", "created:2025-02-03", "created:<2025-07-01", "org:org1 created:2025-03-01..2025-03-31",
			} {
				b.Run(text, func(b *testing.B) { auditBenchFirstPage(b, db, text) })
			}
		})
	}
}

func auditBenchFirstPage(b *testing.B, db *store.Store, text string) {
	parsed, err := query.Parse(text)
	must(b, err)
	var times []time.Duration
	var results []audit.Result
	for b.Loop() {
		began := time.Now()
		results, _, err = audit.Search{Query: parsed, Orgs: store.OrgSet{AllBut: true}}.Page(b.Context(), db.Queries, 50)
		must(b, err)
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
	b.ReportMetric(times[len(times)-1].Seconds()*1000, "slowest-ms")
	b.ReportMetric(float64(len(results)), "results")
}

func auditBenchFullExport(b *testing.B, w *world, format string) {
	cmd := w.command(b.Context(), "audit", "--format", format)
	out, err := cmd.StdoutPipe()
	must(b, err)
	must(b, cmd.Start())
	lines := 0
	for scanner := bufio.NewScanner(out); scanner.Scan(); {
		lines++
	}
	if must(b, cmd.Wait()); lines < *auditBenchEntries {
		b.Fatalf("exported %d lines of %d", lines, *auditBenchEntries)
	}
	b.ReportMetric(float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)*1024/1e6, "peak-MB")
}
