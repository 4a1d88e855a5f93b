package importer

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestALargePolicyIsSplitAndKeepsItsOrder(t *testing.T) {
	t.Parallel()
	d := Draft{Splits: true}
	add := func(name string, size int) {
		keys := Object{"name": name, "value_type": "string", "description": strings.Repeat("x", size)}
		d.Add(Control{Section: "properties", From: Source{Subject: name}, Keys: keys})
	}
	d.Add(Control{Section: "organization", Keys: Object{"description": "Acme"}})
	if small, _ := finish(t, &d, "acme"); small.Included != nil {
		t.Errorf("a small policy is in %d more files", len(small.Included))
	}
	add("huge", policy.MaxFileBytes)
	for i := range 11 {
		add(fmt.Sprint("p", i), fileSize*4/5)
	}
	result, org := finish(t, &d, "acme")
	names := slices.Sorted(maps.Keys(result.Included))
	if len(names) != 12 || names[0] != "controls/organization.yml" || names[1] != "controls/properties-01.yml" {
		t.Errorf("got the files %v", names)
	}
	if len(org.Properties) != 11 || org.Organization == nil || !strings.Contains(ListNotes(result.Notes), "huge: with it") {
		t.Fatalf("got %d properties, and the notes %s", len(org.Properties), ListNotes(result.Notes))
	}
	for i, property := range org.Properties {
		if property.Name != fmt.Sprint("p", i) {
			t.Errorf("%s is in place %d", property.Name, i)
		}
	}
}
