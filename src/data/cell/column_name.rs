//! What a column's name says about its values.

const IDENTIFIERS: &str = "id uuid guid";
/// Words that turn the name of a thing into that of its identifier, as in `order_no`.
const TAGS: &str = "nbr no nr num number key serial seq sequence ref";
const ENTITIES: &str = "account applicant author borrower buyer client cust customer device donor driver email employee \
    family guest household imei individual member msisdn person player policyholder session student subscriber user vin \
    visitor";
/// Those whom a study measures, however often.
const SUBJECTS: &str = "animal mrn participant patient respondent speaker subj subject volunteer";
/// Places and things that new rows will name again, however few rows each has.
const CODES: &str = "airport area article branch brand category channel city country county department dept district item \
    location make model neighborhood neighbourhood postal postcode product region route school shop sku state station \
    store street supplier town type vendor zip zipcode zone";
const COUNTERS: &str = "booking case counter invoice receipt record ticket transaction";
/// Quantities that may well be sampled in equal steps.
const QUANTITIES: &str = "age altitude angle cumulative cycle date day days depth distance dose epoch frequency generation \
    height hour hours iteration km length level load mileage minute minutes month months ms odometer period position \
    pressure quarter rank round sec second seconds size speed step steps t temp temperature tick time timestamp timestep \
    total ts voltage wavelength week weeks weight x year years yr";
const TIMESTAMPS: &str = "date datetime epoch time timestamp ts unixtime";
/// Dates that describe a person or a thing, and not when the row was observed.
const ATTRIBUTE_DATES: &str = "anniversary bday birth birthdate birthday born built construction deadline death dob due \
    enrolled enrollment established expiration expires expiry first founded hire hired join joined last manufacture \
    manufactured maturity member membership registered registration release released sign signup since";

/// A name as lower-case words. `customerID` has two, and `PAID` has one.
pub struct ColumnName(Vec<String>);

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

impl ColumnName {
    pub fn of(name: &str) -> Self {
        let mut spaced = String::new();
        let mut after_lower_case = false;
        for c in name.chars() {
            spaced.extend((after_lower_case && c.is_uppercase()).then_some(' '));
            spaced.extend(c.to_lowercase());
            after_lower_case = c.is_lowercase();
        }
        Self(spaced.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).map(String::from).collect())
    }

    fn has(&self, list: &str) -> bool {
        self.0.iter().any(|word| is_among(word, list))
    }

    pub fn is_index(&self) -> bool {
        self.is_just("index idx row")
    }

    pub fn is_identifier(&self) -> bool {
        self.has(IDENTIFIERS)
    }

    /// True of `custid`, but also of `paid`.
    pub fn may_be_identifier(&self) -> bool {
        self.0.last().is_some_and(|word| word.ends_with("id") || is_among(word, TAGS))
    }

    /// Whether the last word that is no tag is in `list`. That is `customer` in `customer_no`, but not in `customer_age`.
    fn names_one_of(&self, list: &str) -> bool {
        let is_tag = |word: &str| [IDENTIFIERS, TAGS, "code name hash"].iter().any(|list| is_among(word, list));
        let Some(noun) = self.0.iter().rfind(|word| !is_tag(word)) else { return false };
        ["", "id", "no", "nr"].iter().filter_map(|tag| noun.strip_suffix(tag)).any(|noun| is_among(noun, list))
    }

    pub fn is_entity(&self) -> bool {
        self.names_one_of(ENTITIES) || self.is_subject()
    }

    pub fn is_subject(&self) -> bool {
        self.names_one_of(SUBJECTS)
    }

    /// Whether the name is one of `words` and nothing else.
    pub fn is_just(&self, words: &str) -> bool {
        self.0.len() == 1 && self.has(words)
    }

    pub fn is_code(&self) -> bool {
        self.has(CODES) && !self.is_entity()
    }

    pub fn is_counter(&self) -> bool {
        self.has(TAGS) || self.0.last().is_some_and(|word| is_among(word, COUNTERS))
    }

    pub fn is_quantity(&self) -> bool {
        self.has(QUANTITIES)
    }

    pub fn is_timestamp(&self) -> bool {
        self.has(TIMESTAMPS) || self.0.last().is_some_and(|word| word == "at")
    }

    pub fn is_attribute_date(&self) -> bool {
        self.has(ATTRIBUTE_DATES)
    }

    /// Whether the column may decide the split, and so is worth reading even if it is ignored.
    pub fn may_tie_rows(&self) -> bool {
        self.is_entity() || self.is_identifier() || self.is_timestamp() || self.has("day month week")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entity_is_the_last_noun_of_a_name() {
        for name in ["patient", "customerID", "Customer No.", "userid", "CUSTNO", "id_client", "account_holder_email"] {
            assert!(ColumnName::of(name).is_entity(), "{name}");
        }
        for name in ["customer_age", "customers", "store_id", "id", "user type"] {
            assert!(!ColumnName::of(name).is_entity(), "{name}");
        }
    }
}
