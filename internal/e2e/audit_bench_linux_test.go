package e2e

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

var auditBenchEntries = flag.Int("audit.entries", 1_000_000, "how many entries BenchmarkAudit archives")

// auditBenchFill spreads entries of about 430 bytes over four orgs and the year 2025. Of the actors, categories, verbs
// and repositories, number 1 has half of the entries, and the highest number the fewest.
const auditBenchFill = `
	WITH RECURSIVE numbers (n) AS (SELECT CAST(1 AS BIGINT) UNION ALL SELECT n + 1 FROM numbers WHERE n < %[1]d),
	entries AS (SELECT n, 1 + n %% 4 AS org, 1735689600000 + n * (31536000000 / %[1]d) AS at,
		'category' || (31 / (1 + n %% 31)) AS category,
		'.verb' || (11 / (1 + n %% 11)) AS verb, 'user' || (1999 / (1 + n * 7919 %% 1999)) AS actor,
		'org' || (1 + n %% 4) || '/repo' || (499 / (1 + n * 7919 %% 499)) AS repo FROM numbers)
	INSERT INTO audit_entries (org, id, at, tie, category, event, action, actor, subject, repo, operation, country, doc)
	SELECT org, 'entry' || (10000000 + n), at, -n, category, category || verb, category || verb, actor, '', repo, 'modify', 'us',
		'{"@timestamp":' || at || ',"_document_id":"entry' || (10000000 + n) || '","action":"' || category || verb ||
			'","actor":"' || actor ||
		'","actor_id":583231,"actor_is_bot":false,"actor_location":{"country_code":"US"},' ||
		'"business":"acme","business_id":4711,"created_at":' || at ||
		',"operation_type":"modify","org":"org' || org || '","org_id":' || org || ',"repo":"' || repo ||
		'","public_repo":false,"user_agent":"Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"}'
	FROM entries`

func auditBenchWorld(b *testing.B, database string) *world {
	w := newWorld(b)
	if database == "postgres" {
		w.Postgres()
	}
	must(b, w.Store().Update(b.Context(), func(tx *store.Tx) (err error) {
		for org := range int64(4) {
			err = errors.Join(err, tx.PutAccount(b.Context(), org+1, store.Account{Login: fmt.Sprint("org", org+1)}))
		}
		return err
	}))
	db := w.SQL()
	defer db.Close()
	_, err := db.ExecContext(b.Context(), fmt.Sprintf(auditBenchFill, *auditBenchEntries))
	must(b, err)
	return w
}

// BenchmarkAudit measures the first page of 50 results, and the binary's memory during a full export.
func BenchmarkAudit(b *testing.B) {
	for _, database := range []string{"sqlite", "postgres"} {
		b.Run(database, func(b *testing.B) {
			w := auditBenchWorld(b, database)
			for _, text := range []string{
				"actor:user1", "actor:user1999", "actor:nobody", "actor:user1 actor:user2", "action:category1", "action:category31.verb11",
				"repo:org2/repo1", "repo:org2/repo499", "created:2025-02-03", "created:<2025-07-01",
				"org:org1 created:2025-03-01..2025-03-31",
			} {
				b.Run(text, func(b *testing.B) { auditBenchFirstPage(b, w.Store(), text) })
			}
			for _, format := range []string{"json", "csv"} {
				b.Run("export="+format, func(b *testing.B) { auditBenchFullExport(b, w, format) })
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
	lines, peakKB := 0, 0.0
	for scanner := bufio.NewScanner(out); scanner.Scan(); lines++ {
		// The peak that wait reports would include this process's own.
		if lines%1000 == 0 {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
			_, peak, _ := strings.Cut(string(status), "VmHWM:")
			_, _ = fmt.Sscan(peak, &peakKB)
		}
	}
	must(b, cmd.Wait())
	if lines < *auditBenchEntries {
		b.Fatalf("exported %d lines of %d", lines, *auditBenchEntries)
	}
	b.ReportMetric(peakKB*1024/1e6, "peak-MB")
}
