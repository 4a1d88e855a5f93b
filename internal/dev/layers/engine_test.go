package layers

import (
	"go/ast"
	"go/parser"
	"go/types"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"testing"
	"testing/fstest"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

// enginesAtTheEdge returns the files in internal/edge that name the engine, or what makes one.
func enginesAtTheEdge(root fs.FS) (found []string, err error) {
	err = eachFile(root, parser.SkipObjectResolution, func(name string, file *ast.File) {
		imported := slices.IndexFunc(file.Imports, func(spec *ast.ImportSpec) bool {
			return spec.Path.Value == strconv.Quote(module+"internal/reconcile")
		})
		if imported < 0 || !(group{"internal/edge"}).has(path.Dir(name)) {
			return
		}
		pkg := "reconcile"
		if alias := file.Imports[imported].Name; alias != nil {
			pkg = alias.Name
		}
		for node := range ast.Preorder(file) {
			if use, is := node.(*ast.SelectorExpr); is && types.ExprString(use.X) == pkg {
				if slices.Contains([]string{"Engine", "New", "Config"}, use.Sel.Name) {
					found = append(found, name)
				}
			}
		}
	})
	return found, err
}

func TestNoExtensionHoldsTheEngine(t *testing.T) {
	found, err := enginesAtTheEdge(os.DirFS(testenv.ModuleRoot()))
	if len(found) > 0 || err != nil {
		t.Errorf("%q (%v): declare the parts of the engine that are needed, and have cmd/plumbline fill them in", found, err)
	}

	const target = `"` + module + `internal/reconcile"; `
	for _, c := range []struct {
		file, source string
		want         int
	}{
		{"internal/edge/a/a.go", "import " + target + "var e *reconcile.Engine", 1},
		{"internal/edge/a/a.go", "import loop " + target + "var e, _ = loop.New()", 1},
		{"internal/edge/a/a.go", "import " + target + "var e reconcile.Env", 0},
		{"cmd/a.go", "import " + target + "var e *reconcile.Engine", 0},
	} {
		got, err := enginesAtTheEdge(fstest.MapFS{c.file: {Data: []byte("package a\n" + c.source)}})
		if err != nil || len(got) != c.want {
			t.Errorf("the check finds %q (%v) in %+v", got, err, c)
		}
	}
}
