package kinds_test

import (
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/policy"
)

func TestEveryKindTakesAboutAndKeepsItsSpec(t *testing.T) {
	t.Parallel()
	load := func(files map[string][]byte) *policy.Policy {
		p, problems := policy.LoadFiles(files, "plumbline.yml")
		if err := problems.Err(); err != nil {
			t.Fatal(err)
		}
		return p
	}
	plain, problems := policy.Load(os.DirFS("testdata"), "plumbline.yml")
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	files, before := maps.Clone(plain.Files), plain.For("acme")
	var document map[string]any
	if err := yaml.Unmarshal(files["plumbline.yml"], &document); err != nil {
		t.Fatal(err)
	}
	for key, section := range document {
		items, isList := section.([]any)
		if !isList {
			items = []any{section}
		}
		for _, item := range items {
			if item, is := item.(map[string]any); is && !slices.Contains([]string{"unmanaged", "limits"}, key) {
				item["about"] = map[string]string{"why": "Because.", "severity": "critical"}
			}
		}
	}
	files["plumbline.yml"] = control.JSON(document)
	after := load(files).For("acme")
	abouts := control.Abouts{Kinds: control.NewIndex(kinds.All(kinds.Options{})), Stated: after.About}
	for _, kind := range abouts.Kinds.All {
		described := kind.Describe()
		if !slices.Contains(policy.Severities(), described.Severity) {
			t.Errorf("%s has no default severity", described.Name)
		}
		if !reflect.DeepEqual(kind.Declared(before), kind.Declared(after)) {
			t.Errorf("about makes a new version of a control of the kind %s", described.Name)
		}
		for _, c := range kind.Declared(after) {
			if got := abouts.Of(c.ID); !strings.HasPrefix(c.ID, "unmanaged/") && got.Severity != policy.SeverityCritical {
				t.Errorf("%s has %+v", c.ID, got)
			}
		}
	}
}

func TestTheSeverityIsThatOfTheGravestSettingUnlessOneIsStated(t *testing.T) {
	t.Parallel()
	abouts := control.Abouts{Kinds: control.NewIndex(kinds.All(kinds.Options{})), Stated: map[string]policy.About{
		"repository/stated": {Severity: policy.SeverityMedium}, "ruleset/minor": {Severity: policy.SeverityLow},
	}}
	for _, c := range []struct {
		control, paths string
		want           policy.Severity
	}{
		{"repository/a", "delete_branch_on_merge", policy.SeverityLow},
		{"repository/a", "has_wiki security_and_analysis.secret_scanning.status", policy.SeverityHigh},
		{"repository/a", "visibility", policy.SeverityCritical},
		{"repository/stated", "visibility", policy.SeverityMedium},
		{"repository/stated", "has_wiki", policy.SeverityMedium},
		{"organization", "blog", policy.SeverityLow},
		{"organization", "blog billing_email", policy.SeverityMedium},
		{"organization", "", policy.SeverityMedium},
		{"actions", "artifact_and_log_retention_days", policy.SeverityLow},
		{"ruleset/main", "enforcement", policy.SeverityHigh},
		{"ruleset/minor" + control.NextSuffix, "enforcement", policy.SeverityLow},
	} {
		place := plan.Place{Control: c.control}
		stored := plan.Plan{Changes: []plan.Change{{Place: place}}, Findings: []plan.Finding{{Place: place, Restates: true}}}
		for path := range strings.FieldsSeq(c.paths) {
			stored.Changes[0].Diff = append(stored.Changes[0].Diff, plan.Difference{Path: path})
		}
		if got := abouts.Rate(stored); got.Changes[0].Severity != c.want || got.Findings[0].Severity != c.want {
			t.Errorf("%s, %s: got %+v, want %s", c.control, c.paths, got, c.want)
		}
		if stored.Changes[0].Severity+stored.Findings[0].Severity != "" {
			t.Error("Rate has changed what it was given")
		}
	}
}
