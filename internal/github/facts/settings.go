package facts

import (
	"bytes"
	"encoding/json"
)

// setting is a field of REST's repository as GraphQL has it.
type setting struct {
	selection Selection
	// needsContents is set for a merge setting. REST hides it from an App without `contents: write`, and what GraphQL
	// shows to that App is not known to be true.
	needsContents bool
	// lowerCase is set for an enum that REST spells so.
	lowerCase bool
}

var settings = map[string]setting{
	"visibility":                   {selection: "visibility", lowerCase: true},
	"pull_request_creation_policy": {selection: "pullRequestCreationPolicy", lowerCase: true},

	"has_issues":                  {selection: "hasIssuesEnabled"},
	"has_wiki":                    {selection: "hasWikiEnabled"},
	"has_projects":                {selection: "hasProjectsEnabled"},
	"has_discussions":             {selection: "hasDiscussionsEnabled"},
	"has_pull_requests":           {selection: "hasPullRequestsEnabled"},
	"is_template":                 {selection: "isTemplate"},
	"allow_forking":               {selection: "forkingAllowed"},
	"web_commit_signoff_required": {selection: "webCommitSignoffRequired"},

	"allow_merge_commit":          {selection: "mergeCommitAllowed", needsContents: true},
	"allow_squash_merge":          {selection: "squashMergeAllowed", needsContents: true},
	"allow_rebase_merge":          {selection: "rebaseMergeAllowed", needsContents: true},
	"allow_auto_merge":            {selection: "autoMergeAllowed", needsContents: true},
	"allow_update_branch":         {selection: "allowUpdateBranch", needsContents: true},
	"delete_branch_on_merge":      {selection: "deleteBranchOnMerge", needsContents: true},
	"merge_commit_title":          {selection: "mergeCommitTitle", needsContents: true},
	"merge_commit_message":        {selection: "mergeCommitMessage", needsContents: true},
	"squash_merge_commit_title":   {selection: "squashMergeCommitTitle", needsContents: true},
	"squash_merge_commit_message": {selection: "squashMergeCommitMessage", needsContents: true},
}

// SettingSelections returns the selections for those fields of REST's repository that GraphQL has too.
func SettingSelections(names []string, granted map[string]string) (selections []Selection) {
	for _, name := range names {
		s, exists := settings[name]
		if exists && (!s.needsContents || granted["contents"] == "write") {
			selections = append(selections, s.selection)
		}
	}
	return selections
}

// Settings returns REST's JSON for the repository, field by field: what is stored, with the named fields that GraphQL
// has taken from the batch. It is false if the batch lacks one of those.
func (r Repo) Settings(names []string, stored json.RawMessage) (map[string]json.RawMessage, bool) {
	fields := map[string]json.RawMessage{}
	if len(stored) > 0 && (json.Unmarshal(stored, &fields) != nil || fields == nil) {
		return nil, false
	}
	for _, name := range names {
		s, exists := settings[name]
		switch value := r[s.selection]; {
		case !exists:
		case value == nil:
			return nil, false
		case s.lowerCase:
			fields[name] = bytes.ToLower(value)
		default:
			fields[name] = value
		}
	}
	return fields, true
}
