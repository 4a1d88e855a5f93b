package simulator

import "strings"

func (g *graph) fileTypes() {
	addFields(g, "Repository", needs("contents", "read"), resolvers[*Repo]{
		"object(expression): GitObject": gitObject,
		"codeowners: RepositoryCodeowners": func(_ *query, r *Repo) any {
			if errors, hasFile := r.codeownersErrors(r.resolve("HEAD")); hasFile {
				return object{"errors": errors}
			}
			return nil
		},
	})
	for _, name := range []string{"Blob", "Tree"} {
		addFields(g, name, anyToken(), resolvers[treeEntry]{"oid: GitObjectID!": func(_ *query, e treeEntry) any { return e.sha }})
	}
	g.addPossible("GitObject", "Blob", "Tree")
	g.addRESTFields("RepositoryCodeowners", "errors: [RepositoryCodeownersError!]!")
	g.addRESTFields("RepositoryCodeownersError", "line: Int!", "column: Int!", "kind: String!", "message: String!", "path: String!")
}

// gitObject knows expressions of the form REF:PATH.
func gitObject(q *query, r *Repo) any {
	ref, path, _ := strings.Cut(as[string](q.args["expression"]), ":")
	var entry treeEntry
	if at := r.resolve(ref); at != nil {
		entry = r.git().lookUp(at.tree, path)
	}
	switch {
	case entry.sha == "" && q.sim.opts.Quirks.MissingFileIsAnError:
		return graphErrorf("NOT_FOUND", "Could not resolve file for path '%s'.", path)
	case entry.sha == "":
		return nil
	case entry.mode == modeDir:
		return ofType("Tree", entry)
	}
	return ofType("Blob", entry)
}
