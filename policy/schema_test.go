package policy_test

import (
	"bytes"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v4"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/policy"
)

func compileSchema(t *testing.T) *jsonschema.Schema {
	t.Helper()
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(policy.Schema()))
	if err != nil {
		t.Fatal(err)
	}
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("schema.json", document); err != nil {
		t.Fatal(err)
	}
	return compiler.MustCompile("schema.json")
}

// asEditorReads returns a YAML text as plain JSON values.
func asEditorReads(t *testing.T, text string) map[string]any {
	t.Helper()
	var loose, plain map[string]any
	if err := yaml.Unmarshal([]byte(text), &loose); err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	if err := json.Unmarshal([]byte(toJSON(t, loose)), &plain); err != nil {
		t.Fatal(err)
	}
	return plain
}

// objectsIn returns every map in a value, in a fixed order.
func objectsIn(value any) (objects []map[string]any) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			objects = append(objects, objectsIn(item)...)
		}
	case map[string]any:
		objects = append(objects, value)
		for _, key := range slices.Sorted(maps.Keys(value)) {
			objects = append(objects, objectsIn(value[key])...)
		}
	}
	return objects
}

func TestSchemaAgreesWithTheValidator(t *testing.T) {
	t.Parallel()
	schema := compileSchema(t)
	valid := asEditorReads(t, everyKey+"overrides: [{orgs: [acme], mode: manual, rulesets: [{name: default-branch, level: repo, "+
		"repos: {exclude: {add: [old]}}, rules: {add: [{type: creation}], remove: [{type: deletion}]}}]}]")
	results := func(index int, change func(map[string]any)) (bySchema, byValidator bool, text string) {
		changed := shape.Clone(valid)
		change(objectsIn(changed)[index])
		p, _ := policy.Load(files(toJSON(t, changed)), "")
		return schema.Validate(changed) == nil, p != nil && p.For(p.Orgs[0]) != nil, toJSON(t, objectsIn(changed)[index])
	}
	for index, object := range objectsIn(valid) {
		agree := func(key string, value any) {
			if bySchema, byValidator, text := results(index, func(o map[string]any) { o[key] = value }); bySchema != byValidator {
				t.Errorf("the schema says %t and the validator %t of %.300s", bySchema, byValidator, text)
			}
		}
		agree("_comment", "read")
		agree("zzz", "read")
		for key := range object {
			agree(key, []any{[]any{}})
			// The validator also weighs keys together, so it may refuse more. It must never accept more.
			for _, change := range []func(map[string]any){
				func(o map[string]any) { delete(o, key) },
				func(o map[string]any) { o[key] = nil },
				func(o map[string]any) { o[key] = "zzz" },
				func(o map[string]any) { o[key] = -1.0 },
			} {
				if bySchema, byValidator, text := results(index, change); byValidator && !bySchema {
					t.Errorf("only the schema refuses %s in %.300s", key, text)
				}
			}
		}
	}
	if err := schema.Validate(asEditorReads(t, string(policy.Starter("acme")))); err != nil {
		t.Error(err)
	}
	if schema.Validate(asEditorReads(t, head+rule("type: pull_request, parameters: {required_approving_review_count: 11}"))) == nil {
		t.Error("the schema does not know a rule's parameters")
	}
}

func documentation(t *testing.T) map[string]string {
	t.Helper()
	root := os.DirFS(testenv.ModuleRoot())
	pages := map[string]string{}
	for _, top := range []string{"README.md", "docs"} {
		err := fs.WalkDir(root, top, func(name string, _ fs.DirEntry, err error) error {
			if err != nil || filepath.Ext(name) != ".md" {
				return err
			}
			data, err := fs.ReadFile(root, name)
			pages[name] = string(data)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return pages
}

// An example is a yaml block whose first key is one of the policy's. It may leave out version and orgs.
// One that has a version and no orgs is an org's own file.
func TestExamplesInTheDocsAreValid(t *testing.T) {
	t.Parallel()
	schema := compileSchema(t)
	block := regexp.MustCompile("(?ms)^( *)```ya?ml\n(.*?)^ *```")
	firstKey, fileKey := regexp.MustCompile(`(?m)^([\w-]+):`), regexp.MustCompile(`\b(?:file|source): ([\w./-]+)`)
	examples := 0
	for name, page := range documentation(t) {
		for _, match := range block.FindAllStringSubmatch(page, -1) {
			text := strings.ReplaceAll("\n"+match[2], "\n"+match[1], "\n")
			key := firstKey.FindStringSubmatch(text)
			if key == nil || schema.Properties[key[1]] == nil && !strings.HasPrefix(key[1], "x-") {
				continue
			}
			if strings.Contains(text, "\nversion:") && !strings.Contains(text, "\norgs:") {
				if _, problems := policy.LoadDelegated(files(text)); problems.Err() != nil {
					t.Errorf("%s:%s\n%v", name, text, problems.Err())
				}
				continue
			}
			for key, value := range map[string]string{"version": "1", "orgs": "['*']"} {
				if !strings.Contains(text, "\n"+key+":") {
					text += key + ": " + value + "\n"
				}
			}
			var included []string
			for _, file := range fileKey.FindAllStringSubmatch(text, -1) {
				included = append(included, file[1], strings.Replace(exported, "Schön", file[1], 1))
			}
			if strings.Contains(text, "\ninclude:") {
				included = append(included, "rulesets/tags.json", exported, "teams/web/labels.yml", "labels: []")
			}
			examples++
			if _, problems := policy.Load(files(text, included...), ""); problems.Err() != nil {
				t.Errorf("%s:%s\n%v", name, text, problems.Err())
			} else {
				err := schema.Validate(asEditorReads(t, text))
				if err != nil {
					t.Errorf("%s:%s\n%v", name, text, err)
				}
			}
		}
	}
	if examples == 0 {
		t.Error("no example was found")
	}
}

func TestTheReferenceNamesEveryKey(t *testing.T) {
	t.Parallel()
	reference := documentation(t)["docs/policy.md"]
	var schema any
	if err := json.Unmarshal(policy.Schema(), &schema); err != nil {
		t.Fatal(err)
	}
	for _, object := range objectsIn(schema) {
		if _, isSchema := object["type"].([]any); !isSchema {
			continue // the policy has a key named "properties" too
		}
		keys, _ := object["properties"].(map[string]any)
		for key := range keys {
			if !regexp.MustCompile(`\b` + key + `\b`).MatchString(reference) {
				t.Errorf("docs/policy.md lacks %s", key)
			}
		}
	}
}
