package importer

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/policy"
)

func finish(t *testing.T, d *Draft, org string) (Result, *policy.Org) {
	t.Helper()
	result, err := d.Finish(org, "Imported.")
	if err != nil {
		t.Fatal(err)
	}
	files := map[string][]byte{"plumbline.yml": result.Policy}
	maps.Copy(files, result.Included)
	loaded, _ := policy.LoadFiles(files, "")
	return result, loaded.For(org)
}

func TestAnyTextComesBackAsItWas(t *testing.T) {
	t.Parallel()
	texts := []string{
		"007", "1e3", "1.10", "no", "On", "null", "~", "", " a ", "a: b", "a #b", "*",
		"<<", "- a", "a,b", "2026-01-01", "a\nb\n", "a\r\nb",
		"\ufffd\ufeff\ufffe\u0085\u2028\x00\x7f", `\uFFFD`, "\nmode: enforce", strings.Repeat("long words ", 50),
	}
	for seed := range 200 {
		texts = append(texts, rapid.String().Example(seed))
	}
	for _, text := range texts {
		var d Draft
		d.Add(Control{Section: "organization", Keys: Object{"description": text}, Comment: text})
		d.Note(Omitted, Source{Subject: text}, "%s", text)
		result, org := finish(t, &d, "007")
		if got := org.Organization; got.Settings["description"] != text || got.Mode != policy.Report {
			t.Errorf("%q came back as %+v, from:\n%s", text, got, result.Policy)
		}
	}
}

func TestWhatDoesNotFitIsListed(t *testing.T) {
	t.Parallel()
	var d Draft
	add := func(name, description string) {
		keys := Object{"name": name, "value_type": "string", "description": description}
		d.Add(Control{Section: "properties", From: Source{Subject: name}, Keys: keys})
	}
	add("huge", strings.Repeat("x", policy.MaxFileBytes))
	add("HUGE", "")
	for i := range policy.MaxControls {
		add(fmt.Sprint("p", i), "")
	}
	result, org := finish(t, &d, "acme")
	notes := ListNotes(result.Notes)
	for _, want := range []string{
		"huge: with it, the policy would be larger", "HUGE: the policy already has", "p999: a policy holds at most 1,000",
	} {
		if !strings.Contains(notes, want) {
			t.Errorf("want %q in:%s", want, notes)
		}
	}
	if len(org.Properties) != policy.MaxControls-1 || result.Controls != len(org.Properties) {
		t.Errorf("%d properties are left, and %d counted", len(org.Properties), result.Controls)
	}
}

func TestAnInvalidPolicyIsNeverReturned(t *testing.T) {
	t.Parallel()
	var d Draft
	d.Add(Control{Section: "oidc", Keys: Object{"level": "repo"}})
	if _, err := d.Finish("acme", ""); err == nil || !strings.Contains(err.Error(), "oidc needs include_claim_keys") {
		t.Errorf("got %v", err)
	}
}
