package layers

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/policy"
)

// mayKnowKinds lists the packages in which a kind may be named.
var mayKnowKinds = group{
	"internal/kinds",
	"policy", "internal/shape", // The policy's syntax. policy.Load is public, and takes no list of kinds.
	"internal/simulator",     // It plays GitHub, which has the things that kinds are named after.
	"internal/edge/demo",     // It tells a story with a fixed policy.
	"internal/dev/bench",     // It measures fixed policies.
	"internal/edge/importer", // It turns other tools' keys into the policy's.
}

// ordinaryWords are kinds' names and the policy's fields that also mean something else, such as an event or a JSON key.
// They count only as the start of a control's id.
var ordinaryWords = []string{
	"repository", "organization", "check", "credentials", "attestations", "members", "team", "Members", "Teams",
	"access", "Access", "property",
	"secret", "webhook", "file", "Files",
	"Organization", "Properties", "Checks", "Attestations", "Credentials", "Actions", "Labels", "Unmanaged", "Mode",
}

// vocabulary has the ways in which code can name a kind.
type vocabulary struct {
	// names are the kinds' own, and fields those of policy.Org from which they take their controls.
	names, fields []string
	// types are those of the fields, or of their items.
	types []string
}

func vocabularyOf(root fs.FS) (v vocabulary, err error) {
	for _, kind := range kinds.All(kinds.Options{}) {
		v.names = append(v.names, kind.Describe().Name)
	}
	err = eachFile(root, parser.SkipObjectResolution, func(name string, file *ast.File) {
		for _, decl := range file.Decls {
			function, is := decl.(*ast.FuncDecl)
			if !is || function.Name.Name != "Declared" || !strings.HasPrefix(name, "internal/kinds/") {
				continue
			}
			for node := range ast.Preorder(function.Body) {
				if field, is := node.(*ast.SelectorExpr); is && fmt.Sprint(field.X) == "org" {
					v.fields = append(v.fields, field.Sel.Name)
				}
			}
		}
	})
	for _, name := range v.fields {
		field, found := reflect.TypeFor[policy.Org]().FieldByName(name)
		if found && (field.Type.Kind() == reflect.Slice || field.Type.Kind() == reflect.Pointer) {
			v.types = append(v.types, field.Type.Elem().Name())
		}
	}
	return v, err
}

// mention returns how one node of a file names a kind, or "".
func (v vocabulary) mention(file string, node ast.Node) string {
	switch node := node.(type) {
	case *ast.ImportSpec:
		target, _ := strconv.Unquote(node.Path.Value)
		isList := target == module+"internal/kinds"
		if strings.HasPrefix(target, module+"internal/kinds/") || isList && !strings.HasPrefix(file, "cmd/") {
			return "imports " + target
		}
	case *ast.BasicLit:
		text, _ := strconv.Unquote(node.Value)
		prefix, _, isID := strings.Cut(text, "/")
		isName := slices.Contains(v.names, text) && !slices.Contains(ordinaryWords, text)
		if isName || isID && slices.Contains(v.names, prefix) {
			return "has the text " + node.Value
		}
	case *ast.SelectorExpr:
		name := node.Sel.Name
		if fmt.Sprint(node.X) == "policy" && (slices.Contains(v.types, name) || name == "LoadDelegated") {
			return "uses policy." + name
		}
		if slices.Contains(v.fields, name) && !slices.Contains(ordinaryWords, name) {
			return "uses the policy's field " + name
		}
	case *ast.CompositeLit:
		for _, element := range node.Elts {
			pair, is := element.(*ast.KeyValueExpr)
			if is && types.ExprString(node.Type) == "policy.Org" && slices.Contains(v.fields, fmt.Sprint(pair.Key)) {
				return fmt.Sprint("sets the policy's field ", pair.Key)
			}
		}
	}
	return ""
}

func (v vocabulary) mentionsIn(root fs.FS) (found []string, err error) {
	err = eachFile(root, parser.SkipObjectResolution, func(name string, file *ast.File) {
		if mayKnowKinds.has(path.Dir(name)) {
			return
		}
		for node := range ast.Preorder(file) {
			if how := v.mention(name, node); how != "" {
				found = append(found, name+" "+how)
			}
		}
	})
	return found, err
}

func helpsTests(dir string) bool {
	return strings.HasSuffix(dir, "test") && dir != "internal/edge/selftest"
}

// eachFile parses the product's source, leaving out tests and the packages that help them.
func eachFile(root fs.FS, mode parser.Mode, use func(name string, file *ast.File)) error {
	return fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "testdata" || helpsTests(name)):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		source, err := fs.ReadFile(root, name)
		if err != nil {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, source, mode)
		if err == nil {
			use(name, file)
		}
		return err
	})
}

func TestOnlyKindsAndThePolicyKnowAKindByName(t *testing.T) {
	root := os.DirFS(testenv.ModuleRoot())
	v, err := vocabularyOf(root)
	if err != nil {
		t.Fatal(err)
	}
	found, err := v.mentionsIn(root)
	if err != nil {
		t.Fatal(err)
	}
	for _, mention := range found {
		t.Errorf("%s: ask the kind instead, through control.Descriptor or one of its interfaces", mention)
	}

	for _, c := range []struct {
		file, source string
		want         int
	}{
		{"cmd/a.go", `import "` + module + `internal/kinds/oidc"`, 1},
		{"cmd/a.go", `import "` + module + `internal/kinds"`, 0},
		{"handlers/a.go", `import "` + module + `internal/kinds"`, 1},
		{"handlers/a.go", `const family = "code_security"`, 1},
		{"handlers/a.go", `const prefix = "repository/"`, 1},
		{"handlers/a.go", `const id = "unmanaged/rulesets"`, 1},
		{"handlers/a.go", `const event = "repository"`, 0},
		{"handlers/a.go", `var all = org.Registries`, 1},
		{"handlers/a.go", `var org = policy.Org{Rulesets: nil}`, 1},
		{"handlers/a.go", `var own []policy.Ruleset`, 1},
		{"handlers/a.go", `var load = policy.LoadDelegated`, 1},
		{"handlers/a.go", `var mode policy.Mode`, 0},
		{"policy/a.go", `const family = "code_security"`, 0},
	} {
		got, err := v.mentionsIn(fstest.MapFS{c.file: {Data: []byte("package a\n" + c.source)}})
		if err != nil || len(got) != c.want {
			t.Errorf("the check finds %q (%v) in %+v", got, err, c)
		}
	}
}
